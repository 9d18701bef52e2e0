using System.Diagnostics;
using System.Text;
using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Faults;

[Parallelizable]
public class BrokenClientTests
{
    private static IEnumerable<TestCaseData> BadInputs()
    {
        byte[] spinning = [.. Frames.ClientHello, .. Frames.Connect(), .. Frames.Request(FrameType.Exec, 2, Rig.Spin)];
        yield return Case("no greeting", "select 1;\n"u8.ToArray(), "greeting");
        yield return Case("another version", Frames.Hello(FrameType.ClientHello, 99), "protocol version 99");
        yield return Case("a request before the connect", [.. Frames.ClientHello, .. Frames.Request(FrameType.Exec, 1, "select 1")], "out of order");
        yield return Case("an oversized frame", [.. spinning, 0, 0, 0, 0x10], "MaxMessageBytes");
        yield return Case("a truncated frame", [.. spinning, .. Frames.Request(FrameType.Exec, 3, "select 1")[..^3]], "half a frame");
        yield return Case("an unknown type", [.. spinning, .. Frames.Of((FrameType)99, 1)], "unknown type 99");
        yield return Case("an unknown id", [.. spinning, .. Frames.Of(FrameType.Cancel, 77, output => output.WriteInt64(2))], "request 77");
        yield return Case("an unknown text", [.. spinning, .. Frames.Request(FrameType.Exec, 3, null, slot: 5)], "never sent");
        yield return Case("missing arguments", [.. spinning, .. Frames.Request(FrameType.Exec, 3, "select ?", [100])], "fewer values");
        yield return Case("a flood", [.. spinning, .. Enumerable.Range(3, Wire.WindowRequests + 5).SelectMany(id => Frames.Request(FrameType.Ping, id, ""))], "window");

        static TestCaseData Case(string name, byte[] input, string naming) => new TestCaseData(input, naming).SetArgDisplayNames(name);
    }

    [TestCaseSource(nameof(BadInputs))]
    public async Task The_worker_says_what_its_client_did_wrong_and_exits(byte[] input, string naming)
    {
        using var worker = Process.Start(WorkerCommand.Build(null, "Sqlite"));
        try
        {
            using var replies = new MemoryStream();
            var (reading, stderr) = (worker.StandardOutput.BaseStream.CopyToAsync(replies), worker.StandardError.ReadToEndAsync());
            worker.StandardInput.BaseStream.Write(input);
            worker.StandardInput.Close();
            await Task.WhenAll(reading, worker.WaitForExitAsync()).WaitAsync(Wait.Limit);

            Assert.That(worker.ExitCode, Is.Not.Zero);
            Assert.That(await stderr, Does.Contain(naming));
            Assert.That(Encoding.Latin1.GetString(replies.ToArray()), Does.Contain(naming));
        }
        finally
        {
            worker.Kill();
        }
    }
}
