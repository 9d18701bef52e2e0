using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Worker.Loop;

namespace AsyncDb.Worker;

internal static class Program
{
    /// <summary>Turns this process into a worker. It never returns.</summary>
    public static void Main()
    {
        ChildProcess.LeaveSignalsToApp();
        var (input, output) = StandardStreams.Take();
        var mark = Environment.GetEnvironmentVariable(Wire.WorkerVariable);

        // Programs that the app's functions start are not workers.
        Environment.SetEnvironmentVariable(Wire.WorkerVariable, null);
        Environment.SetEnvironmentVariable("DOTNET_STARTUP_HOOKS", null);
        AppContext.SetSwitch(Wire.WorkerVariable, true);

        WarmUp.Begin(mark);
        new Switchboard(input, output).Run();
    }
}
