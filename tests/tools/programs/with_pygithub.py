import os

from github import Auth, Github

github = Github(
    base_url=os.environ["GITHUB_API_URL"],
    auth=Auth.Token(os.environ["GITHUB_TOKEN"]),
    retry=None,
    seconds_between_requests=None,
)
# It finds the issues by the repository's own `url`, and refuses one on another host.
for issue in github.get_repo("acme/web").get_issues():
    print(issue.number)
