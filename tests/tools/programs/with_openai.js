import OpenAI from "openai";

const client = new OpenAI({ maxRetries: 0 });
const request = { model: "gpt-4o", messages: [{ role: "user", content: "Hi" }] };

async function call(_, number) {
  if (number % 2) return (await client.chat.completions.create(request)).choices[0].message.content;
  let text = "";
  for await (const chunk of await client.chat.completions.create({ ...request, stream: true })) {
    text += chunk.choices[0]?.delta.content ?? "";
  }
  return text;
}

const replies = await Promise.all(Array.from({ length: Number(process.argv[2]) }, call));
console.log(replies.join("\n"));
