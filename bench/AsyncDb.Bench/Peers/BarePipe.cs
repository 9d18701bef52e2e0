using System.Diagnostics;
using AsyncDb.Bench.Harness;
using AsyncDb.Platform;

namespace AsyncDb.Bench.Peers;

/// <summary>The floor for blocking processes: one byte through <c>cat</c> and back.</summary>
internal sealed class BarePipe : IDisposable
{
    private readonly Process _echo = Process.Start(new ProcessStartInfo("cat") { RedirectStandardInput = true, RedirectStandardOutput = true })!;

    public Contender Contender()
    {
        var (input, output, buffer) = (PipeEnd.From(_echo.StandardInput.BaseStream), PipeEnd.From(_echo.StandardOutput.BaseStream), new byte[1]);
        return new("bare pipe round trip", round => round.Drive(_ => input.Write([0]) == output.Read(buffer) ? buffer[0] : -1)) { Helpers = () => [_echo.Id] };
    }

    public void Dispose()
    {
        _echo.StandardInput.Close();
        _echo.WaitForExit();
        _echo.Dispose();
    }
}
