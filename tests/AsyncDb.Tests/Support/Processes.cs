using System.Diagnostics;
using System.Runtime.InteropServices;

namespace AsyncDb.Tests.Support;

public enum Signal
{
    Hangup = 1,
    Interrupt = 2,
    Quit = 3,
    Abort = 6,
    Kill = 9,
    Segv = 11,
    Terminate = 15,
    Continue = 18,
    Stop = 19,
}

internal static class Processes
{
    /// <summary>The process exists and has not exited. A stopped process is alive; a zombie is not.</summary>
    public static bool IsAlive(int pid) => State(pid) is not (null or 'Z' or 'X');

    public static bool IsZombie(int pid) => State(pid) is 'Z';

    public static bool IsStopped(int pid) => State(pid) is 'T';

    /// <summary>The process has exited and has been reaped.</summary>
    public static bool IsGone(int pid) => State(pid) is null;

    /// <summary>False if there is no such process any more.</summary>
    public static bool Signal(int pid, Signal signal)
    {
        // Zero and below would address whole groups of processes.
        ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(pid, 1);
        var number = signal switch
        {
            Support.Signal.Stop when OperatingSystem.IsMacOS() => 17,
            Support.Signal.Continue when OperatingSystem.IsMacOS() => 19,
            _ => (int)signal,
        };
        return Kill(pid, number) == 0;
    }

    private static char? State(int pid)
    {
        if (!OperatingSystem.IsLinux())
        {
            using var ps = Process.Start(new ProcessStartInfo("ps", ["-o", "state=", "-p", $"{pid}"]) { RedirectStandardOutput = true });
            return ps.StandardOutput.ReadToEnd().Trim() is [var state, ..] ? state : null;
        }

        try
        {
            // "pid (name) state ...", where the name may hold anything.
            var stat = File.ReadAllText($"/proc/{pid}/stat");
            return stat[stat.LastIndexOf(')') + 2];
        }
        catch (IOException)
        {
            return null;
        }
    }

    [DllImport("libc", EntryPoint = "kill")]
    private static extern int Kill(int pid, int signal);
}
