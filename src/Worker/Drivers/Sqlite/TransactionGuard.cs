using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// SQLite's hooks for commit and rollback. They keep the app's code, which can reach the connection, from ending a transaction that
/// is promised to be all or nothing. A commit that is refused here becomes a rollback.
/// </summary>
internal sealed class TransactionGuard
{
    private readonly SqliteEngine _engine;
    private volatile bool _isCutOff;
    private bool _hasRefused;
    private bool _sawRollback;

    public TransactionGuard(SqliteEngine engine, SqliteConnection connection)
    {
        _engine = engine;
        raw.sqlite3_commit_hook(connection.Handle, _ => RefusesCommit() ? 1 : 0, null);
        raw.sqlite3_rollback_hook(connection.Handle, _ => _sawRollback = true, null);
    }

    public bool IsOn
    {
        get;
        set
        {
            if (value && !field)
            {
                _hasRefused = _sawRollback = MayHaveCommitted = false;
            }

            field = value;
        }
    }

    /// <summary>The transaction has ended unseen, as when the app has put hooks of its own in the place of these.</summary>
    public bool MayHaveCommitted { get; set; }

    /// <summary>Refuses every commit from now on. For any thread.</summary>
    public void CutOff() => _isCutOff = true;

    /// <summary>Call it after the app's code may have run. Gives the error to report: <paramref name="error"/>, unless that hides the cause.</summary>
    public ErrorInfo? Review(ErrorInfo? error)
    {
        if (!IsOn || !(_sawRollback || _engine.IsAutoCommit))
        {
            return error;
        }

        // An error may have ended the transaction by itself. But one that was begun in its place would pass for it.
        MayHaveCommitted |= !_sawRollback && error is null or { Kind: ErrorKind.Function };
        _engine.Abandon();
        return error is not null && !_hasRefused && !MayHaveCommitted ? error : new ErrorInfo(
            ErrorKind.Usage,
            MayHaveCommitted ? Outcome.Unknown : Outcome.Failed,
            MayHaveCommitted
                ? "A function ended the transaction that it runs in. It must neither commit nor roll back."
                : "A function tried to commit or roll back the transaction that it runs in, so all of that transaction was rolled back.");
    }

    private bool RefusesCommit()
    {
        _hasRefused |= IsOn;
        return IsOn || _isCutOff;
    }
}
