using System.Diagnostics;

namespace AsyncDb.Bench.Harness;

/// <summary>What a process has used.</summary>
internal static class ProcessUse
{
    public static TimeSpan Cpu(int id) => Read(id, process => process.TotalProcessorTime);

    /// <summary>Resident memory at its highest since <see cref="ResetPeak"/>.</summary>
    public static long Peak(int id) => Read(id, process => process.PeakWorkingSet64);

    /// <summary>Only Linux can; elsewhere a peak counts from the process's start.</summary>
    public static void ResetPeak(int[] ids)
    {
        foreach (var id in OperatingSystem.IsLinux() ? ids : [])
        {
            File.WriteAllText($"/proc/{id}/clear_refs", "5");
        }
    }

    private static T Read<T>(int id, Func<Process, T> figure)
    {
        using var process = Process.GetProcessById(id);
        return figure(process);
    }
}
