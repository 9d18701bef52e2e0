using AsyncDb.Protocol;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Refuses work on a file that was deleted or replaced while it was open. With a log, SQLite would go on committing to it.</summary>
internal sealed class MovedFileGuard(SqliteEngine engine, bool hasFile)
{
    private const int DatabaseMoved = 1032;

    // A pool's workers must all read the same files, and it can replace them. A handle may go on reading what it has.
    private readonly bool _isReplaceable = engine.IsPooled && hasFile;
    private long _lastCheck;

    public bool HasMoved => FindMovedFile() is not null;

    public void CheckBeforeCommit()
    {
        if (FindMovedFile() is not { } file)
        {
            return;
        }

        engine.Watcher.Marks |= _isReplaceable ? SessionStatus.Retiring : SessionStatus.None;
        var remedy = _isReplaceable ? "The pool is replacing this worker, and will use what is at that path then." : "Open a new handle.";

        // Emptying the log here could destroy what another connection has written to the new file since.
        var danger = File.Exists($"{file}-wal") ? " Its -wal file is still there, and SQLite applies that to any file put in its place." : null;
        var message = $"The SQLite file '{file}' was deleted, renamed or replaced while it was open.{danger} {remedy}";
        throw new RequestException(new ErrorInfo(ErrorKind.Database, Outcome.NotRun, message) { Code = DatabaseMoved });
    }

    /// <summary>Looks once in each tick of the clock, since that costs as much as a quick read.</summary>
    public void CheckBeforeRead()
    {
        if (_isReplaceable && Environment.TickCount64 is var now && now != _lastCheck)
        {
            CheckBeforeCommit();
            _lastCheck = now;
        }
    }

    private string? FindMovedFile() => engine.Schemas.FindMovedFile(mainOnly: !_isReplaceable);
}
