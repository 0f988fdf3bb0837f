import { Octokit } from "@octokit/rest";

const octokit = new Octokit({
  baseUrl: process.env.GITHUB_API_URL,
  auth: process.env.GITHUB_TOKEN,
});
const issues = await octokit.paginate(octokit.issues.listForRepo, { owner: "acme", repo: "web" });
console.log(issues.map((issue) => issue.number).join("\n"));
