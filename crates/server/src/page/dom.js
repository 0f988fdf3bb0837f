// Builds and updates elements. Text only ever becomes text nodes, so a caller's name cannot become markup.

/** @typedef {Node | string | false | undefined} Child */
/** @typedef {Record<string, string | number>} Attributes */

/** @param {Element} element @param {Attributes} attributes @param {Child[]} children */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  for (const child of children) if (child) element.append(child);
  return element;
}

/** @param {string} spec A tag and its classes: "span.tag.red". @param {Child[]} children */
export function html(spec, ...children) {
  const [tag = "div", ...classes] = spec.split(".");
  return fill(document.createElement(tag), classes.length ? { class: classes.join(" ") } : {}, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} label @param {Attributes} attributes */
export function button(label, attributes) {
  return fill(html("button"), { type: "button", ...attributes }, [label]);
}

/** A caller's text, kept from reordering the words around it. @param {string} text */
export function name(text) {
  return fill(html("bdi.name", text), { title: text }, []);
}

/** @param {string} id */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * Gives `parent` these children by changing only what differs, so that a selection survives an update.
 * @param {Element} parent @param {Node[]} children
 */
export function update(parent, children) {
  children.forEach((next, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (old instanceof Element && next instanceof Element) updateElement(old, next);
    else if (old.nodeValue !== next.nodeValue) old.nodeValue = next.nodeValue;
  });
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}

/** @param {Element} old @param {Element} next */
function updateElement(old, next) {
  for (const key of old.getAttributeNames()) if (!next.hasAttribute(key)) old.removeAttribute(key);
  for (const { name: key, value } of next.attributes) if (old.getAttribute(key) !== value) old.setAttribute(key, value);
  update(old, [...next.childNodes]);
}
