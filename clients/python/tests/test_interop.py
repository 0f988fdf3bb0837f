"""Clients that owe nothing to ours: plain grpcio, and the official MCP client."""

import asyncio
import sys

from mcp import Client, StdioServerParameters

from support import BINARY, ROOT, run

PLAIN = """
import sys, grpc
from forepace.v1 import governor_pb2 as pb, governor_pb2_grpc, types_pb2

print(pb.__file__)
governor = governor_pb2_grpc.GovernorStub(grpc.insecure_channel(sys.argv[1]))
answer = governor.Ask(pb.AskRequest(identity="plain", costs={"acme/tokens": 900}))
assert answer.verdict == types_pb2.VERDICT_APPROVE, answer
report = pb.ReportRequest(lease_id=answer.lease_id, costs={"acme/tokens": 40})
assert governor.Report(report).applied
"""


def test_a_client_generated_from_the_protos_alone_asks_and_reports(daemon, tmp_path):
    protos = (ROOT / "proto/forepace/v1").glob("*.proto")
    options = [f"-I{ROOT / 'proto'}", "--python_out=.", "--grpc_python_out=."]
    run(sys.executable, "-m", "grpc_tools.protoc", *options, *protos, cwd=tmp_path)
    # A regular package, so that it hides the installed one.
    (tmp_path / "forepace/__init__.py").touch()
    stubs = run(sys.executable, "-c", PLAIN, daemon.address, cwd=tmp_path)
    assert stubs.startswith(str(tmp_path.resolve()))
    assert daemon.pool("acme/tokens").remaining == 100_000 - 40


def test_the_official_mcp_client_lists_and_calls_the_tools(daemon):
    server = StdioServerParameters(
        command=str(BINARY), args=["mcp"], env={"FOREPACE_ENDPOINT": daemon.endpoint}
    )

    async def main():
        async with Client(server) as client:
            tools = (await client.list_tools()).tools
            assert {tool.name for tool in tools} == {"ask", "cancel", "outlook", "report"}
            assert all(tool.description for tool in tools)

            async def call(tool, **arguments):
                return (await client.call_tool(tool, arguments)).structured_content

            used = await call("ask", costs={"acme/requests": 30})
            unused = await call("ask", costs={"acme/requests": 100})
            assert used["verdict"] == unused["verdict"] == "approve"
            await call("report", lease_id=used["lease_id"], costs={"acme/requests": 23})
            await call("cancel", lease_id=unused["lease_id"])
            denied = await call("ask", costs={"acme/requests": 1}, scope="scraping")
            assert denied["verdict"] == "deny"
            assert (await client.call_tool("ask", {"costs": {"acme/typo": 1}})).is_error
            return await client.call_tool("outlook", {"pool": "acme/requests"})

    assert "977" in asyncio.run(main()).content[0].text
    assert daemon.pool("acme/requests").remaining == 977
