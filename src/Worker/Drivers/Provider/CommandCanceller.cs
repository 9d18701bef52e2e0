using System.Data.Common;
using System.Diagnostics;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>Cancels the command that is running. <see cref="Cancel"/> is called under the interrupter's lock, inside a region.</summary>
internal sealed class CommandCanceller
{
    // A cancel may open a connection, and one that comes before the command has started does nothing.
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(100);

    private volatile DbCommand? _command;
    private long _lastAttempt;

    /// <summary>Whether the command that was watched last was told to stop.</summary>
    public bool HasCancelled => Volatile.Read(ref _lastAttempt) != 0;

    public void Watch(DbCommand command) => (_lastAttempt, _command) = (0, command);

    public void Forget() => _command = null;

    public void Cancel()
    {
        if (_command is not { } command || (HasCancelled && Stopwatch.GetElapsedTime(_lastAttempt) < Pause))
        {
            return;
        }

        Volatile.Write(ref _lastAttempt, Stopwatch.GetTimestamp());
        try
        {
            command.Cancel();
        }
        catch (Exception)
        {
            // It is tried again, and after DbOptions.CancelGrace the client ends this process.
        }
    }
}
