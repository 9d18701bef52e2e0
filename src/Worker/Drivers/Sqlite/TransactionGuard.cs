using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// Keeps the app's code, which can reach the connection, from ending a transaction that is promised to be all or nothing. The
/// authorizer refuses to prepare such a statement. The hooks are for one that the app has prepared earlier.
/// </summary>
internal sealed class TransactionGuard
{
    private readonly SqliteEngine _engine;
    private volatile bool _isCutOff;
    private bool _sawRollback;

    public TransactionGuard(SqliteEngine engine, SqliteConnection connection)
    {
        _engine = engine;
        raw.sqlite3_commit_hook(connection.Handle, _ => TryCommit() ? 0 : 1, null);

        // Not set again later: the driver's own transactions take this hook, and so may the app.
        raw.sqlite3_rollback_hook(connection.Handle, _ => _sawRollback = true, null);
    }

    public bool IsOn
    {
        get => _engine.Watcher.GuardsTransaction;
        set
        {
            if (!IsOn)
            {
                _engine.Watcher.HasRefused = _sawRollback = false;
            }

            _engine.Watcher.GuardsTransaction = value;
        }
    }

    /// <summary>Counts the commits that had something to write.</summary>
    public long Commits { get; private set; }

    /// <summary>Refuses every commit from now on. For any thread.</summary>
    public void CutOff() => _isCutOff = true;

    /// <summary>See <see cref="Driver.FindBreach"/>.</summary>
    public ErrorInfo? FindBreach(bool hasFailed)
    {
        var hasRefused = _engine.Watcher.HasRefused;
        if (!IsOn || !(hasRefused || _sawRollback || _engine.IsAutoCommit))
        {
            return null;
        }

        // Even if the function has caught the refusal: what it meant to roll back must not be committed.
        _engine.Abandon();
        const string Cause = "A function tried to commit or roll back the transaction that it runs in";
        return hasFailed && !hasRefused ? null
            : hasRefused || _sawRollback ? new(ErrorKind.Usage, Outcome.Failed, $"{Cause}, so all of that transaction was rolled back.")
            : new(ErrorKind.Usage, Outcome.Unknown, $"{Cause}, and may have committed it.");
    }

    // A commit that is refused becomes a rollback.
    private bool TryCommit()
    {
        _engine.Watcher.HasRefused |= IsOn;
        Commits += IsOn ? 0 : 1;
        return !IsOn && !_isCutOff;
    }
}
