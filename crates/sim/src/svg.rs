//! Just enough SVG for line charts with bands.

use std::ops::Range;

pub const INK: &str = "#1f2933";
pub const MUTED: &str = "#7b8794";
const GRID: &str = "#e4e7eb";

/// Paul Tol's vibrant colours, which stay apart for colour-blind readers.
pub const COLORS: [&str; 6] = [
    "#0077bb", "#ee7733", "#009988", "#cc3311", "#33bbee", "#ee3377",
];

/// A position: pixels on the page, or values in a [`Chart`].
pub type Point = (f64, f64);

#[derive(Clone, Copy, PartialEq)]
pub enum Stroke {
    Solid,
    Dashed,
}

pub struct Document {
    svg: String,
}

/// An axis's range, and how to write a value on it.
pub struct Axis<'a> {
    pub range: Range<f64>,
    pub label: &'a dyn Fn(f64) -> String,
}

/// A plotting area. What is drawn in it is held within its axes.
pub struct Chart<'a> {
    document: &'a mut Document,
    corner: Point,
    size: Point,
    x: Range<f64>,
    y: Range<f64>,
}

impl Document {
    /// A white page. The title is for screen readers and browser tabs.
    pub fn new((width, height): Point, title: &str) -> Self {
        let svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\" role=\"img\" font-family=\"sans-serif\">\n\
             <title>{}</title>\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n",
            escape(title)
        );
        Self { svg }
    }

    /// Text that starts at `at`, on its baseline.
    pub fn text(&mut self, at: Point, size: f64, color: &str, text: &str) {
        self.anchored(at, size, color, "start", text);
    }

    /// A row of colours with their names.
    pub fn legend(&mut self, (mut x, y): Point, entries: &[(&str, &str)]) {
        for (color, name) in entries {
            self.polyline(
                [(x, y - 4.0), (x + 18.0, y - 4.0)],
                color,
                4.0,
                Stroke::Solid,
            );
            self.text((x + 24.0, y), 12.0, INK, name);
            x += 44.0 + 6.8 * name.chars().count() as f64;
        }
    }

    /// Draws a title, a grid and tick labels. They need 50 pixels to the left and 25 above and below.
    pub fn chart(
        &mut self,
        corner: Point,
        size: Point,
        title: &str,
        x: Axis,
        y: Axis,
    ) -> Chart<'_> {
        self.text((corner.0, corner.1 - 10.0), 13.0, INK, title);
        let mut chart = Chart {
            document: self,
            corner,
            size,
            x: x.range.clone(),
            y: y.range.clone(),
        };
        for tick in ticks(&x.range) {
            let (px, py) = chart.rule((tick, y.range.start), (tick, y.range.end));
            (chart.document).anchored((px, py + 16.0), 11.0, MUTED, "middle", &(x.label)(tick));
        }
        for tick in ticks(&y.range) {
            let (px, py) = chart.rule((x.range.start, tick), (x.range.end, tick));
            (chart.document).anchored((px - 6.0, py + 4.0), 11.0, MUTED, "end", &(y.label)(tick));
        }
        chart
    }

    pub fn finish(self) -> String {
        self.svg + "</svg>\n"
    }

    fn anchored(&mut self, (x, y): Point, size: f64, color: &str, anchor: &str, text: &str) {
        self.svg += &format!(
            "<text x=\"{x:.1}\" y=\"{y:.1}\" font-size=\"{size}\" fill=\"{color}\" \
             text-anchor=\"{anchor}\">{}</text>\n",
            escape(text)
        );
    }

    fn polyline(
        &mut self,
        points: impl IntoIterator<Item = Point>,
        color: &str,
        width: f64,
        stroke: Stroke,
    ) {
        let dashes = match stroke {
            Stroke::Solid => "",
            Stroke::Dashed => " stroke-dasharray=\"5 4\"",
        };
        self.svg += &format!(
            "<polyline points=\"{}\" fill=\"none\" stroke=\"{color}\" stroke-width=\"{width}\" \
             stroke-linejoin=\"round\"{dashes}/>\n",
            list(points)
        );
    }
}

impl Chart<'_> {
    pub fn line(&mut self, points: impl IntoIterator<Item = Point>, color: &str, stroke: Stroke) {
        let points: Vec<_> = points.into_iter().map(|point| self.place(point)).collect();
        let width = if stroke == Stroke::Solid { 1.8 } else { 1.2 };
        self.document.polyline(points, color, width, stroke);
    }

    /// Shades between a lower and an upper value at each `x`, given as `(x, lower, upper)`.
    pub fn band(&mut self, points: &[(f64, f64, f64)], color: &str) {
        self.fill(points, color, 0.18);
    }

    /// Like a band, in nearly solid colour.
    pub fn area(&mut self, points: &[(f64, f64, f64)], color: &str) {
        self.fill(points, color, 0.8);
    }

    fn fill(&mut self, points: &[(f64, f64, f64)], color: &str, opacity: f64) {
        let lower = points.iter().map(|&(x, lower, _)| (x, lower));
        let upper = points.iter().rev().map(|&(x, _, upper)| (x, upper));
        let outline = list(lower.chain(upper).map(|point| self.place(point)));
        self.document.svg += &format!(
            "<polygon points=\"{outline}\" fill=\"{color}\" fill-opacity=\"{opacity}\"/>\n"
        );
    }

    /// Draws a grid line, and returns where it starts on the page.
    fn rule(&mut self, from: Point, to: Point) -> Point {
        let ends = [self.place(from), self.place(to)];
        self.document.polyline(ends, GRID, 1.0, Stroke::Solid);
        ends[0]
    }

    fn place(&self, (x, y): Point) -> Point {
        let share = |value: f64, range: &Range<f64>| {
            let share = (value - range.start) / (range.end - range.start);
            if share.is_nan() {
                0.0
            } else {
                share.clamp(0.0, 1.0)
            }
        };
        (
            self.corner.0 + self.size.0 * share(x, &self.x),
            self.corner.1 + self.size.1 * (1.0 - share(y, &self.y)),
        )
    }
}

/// Up to seven round values in `range`.
fn ticks(range: &Range<f64>) -> impl Iterator<Item = f64> {
    let rough = (range.end - range.start) / 6.0;
    let power = 10f64.powf(rough.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
    let step = steps
        .into_iter()
        .find(|&step| step >= rough)
        .unwrap_or(10.0 * power);
    let (first, end) = ((range.start / step).ceil(), range.end + step * 1e-9);
    (0..7)
        .map(move |index| (first + f64::from(index)) * step)
        .take_while(move |&tick| tick <= end)
}

fn list(points: impl IntoIterator<Item = Point>) -> String {
    let pairs: Vec<_> = points
        .into_iter()
        .map(|(x, y)| format!("{x:.1},{y:.1}"))
        .collect();
    pairs.join(" ")
}

fn escape(text: &str) -> String {
    // XML cannot hold control characters, even escaped.
    (text.replace(char::is_control, " "))
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
