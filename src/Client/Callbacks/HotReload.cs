using System.Reflection.Metadata;
using System.Runtime.CompilerServices;
using AsyncDb.Callbacks;
using Microsoft.Extensions.Logging;

[assembly: MetadataUpdateHandler(typeof(HotReload))]

namespace AsyncDb.Callbacks;

/// <summary>Warns that a hot reload, which changes the app's code in memory only, does not reach workers.</summary>
internal static partial class HotReload
{
    private const string Warning =
        "The app's code was changed by a hot reload. Workers still run its functions as they were built; " +
        "restart the app to change them.";

    // Guards the fields below.
    private static readonly Lock Gate = new();
    private static readonly ConditionalWeakTable<AppLog, object?> Logs = [];
    private static bool _hasHappened;

    /// <summary>Call it with the log of whatever gives the app's code to a worker. The log hears of each reload once.</summary>
    public static void Watch(AppLog log)
    {
        if (!MetadataUpdater.IsSupported)
        {
            return;
        }

        lock (Gate)
        {
            if (Logs.TryAdd(log, null) && _hasHappened)
            {
                Warn(log);
            }
        }
    }

    /// <summary>The tool that reloads finds this by its name.</summary>
    internal static void UpdateApplication(Type[]? updatedTypes)
    {
        lock (Gate)
        {
            _hasHappened = true;
            foreach (var (log, _) in Logs)
            {
                Warn(log);
            }
        }
    }

    private static void Warn(AppLog log) => log.Write(LogWarning, orPrint: Warning);

    [LoggerMessage(30, LogLevel.Warning, Warning)]
    private static partial void LogWarning(ILogger logger);
}
