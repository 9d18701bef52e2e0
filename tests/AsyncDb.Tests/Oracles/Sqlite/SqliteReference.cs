using System.Data.Common;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Tests.Oracles;

internal sealed class SqliteReference(SqliteSession session, SqliteSession outsider) : Reference(session, outsider)
{
    private const int StrictTypeError = 3091;
    private const long FailClause = 3;

    private readonly SqliteSession _session = session;
    private bool _isRolledBack;
    private int _lastCode;

    protected override bool InTransaction => _isRolledBack || !_session.IsAutoCommit;

    protected override bool IsAborted => _isRolledBack;

    protected override Answer Inquire(string name) =>
        name == "last_insert_rowid" && !IsAborted ? Answer.Rows([[raw.sqlite3_last_insert_rowid(_session.Connection.Handle)]]) : null;

    protected override bool StopMayAbort(Step step) => !step.IsRead;

    protected override void Begin() => _session.Run("begin");

    protected override void Abort()
    {
        End();
        _isRolledBack = true;
    }

    protected override void End()
    {
        _isRolledBack = false;
        if (InTransaction)
        {
            _session.Run("rollback");
        }
    }

    protected override Answer Describe(DbException error) => Answer.Error(_lastCode = ((SqliteException)error).SqliteExtendedErrorCode);

    protected override Answer Request(Step step, Answer claimed)
    {
        if (_isRolledBack)
        {
            return Answer.Aborted;
        }

        var wasInTransaction = InTransaction;
        var changesBefore = _session.TotalChanges;
        var isBlock = step.IsWholeTransaction || step.Verb == Verb.ExecMany || step is { Verb: Verb.Exec, Statements.Length: > 1 };
        var isSoleWrite = !isBlock && step.Statements is [{ IsWrite: true }];

        // Its trace is looked for. A savepoint to undo it would flush a full-text index, which total_changes() shows.
        var before = isSoleWrite && wasInTransaction && claimed.ClaimsNoTrace ? _session.Dump() : null;
        var answer = isBlock ? AllOrNothing(step) : AsWritten(step);
        if (answer.Outcome is null)
        {
            return answer;
        }

        _isRolledBack = wasInTransaction && _session.IsAutoCommit;
        if (before is not null && !_isRolledBack && !before.SequenceEqual(_session.Dump()))
        {
            return new($"{answer.Text}, but as Unknown: it leaves a trace");
        }

        // A conflict clause keeps rows, which SQLite then counts. Other errors may leave them in the transaction, uncounted.
        var isConflict = (_lastCode & 0xFF) == raw.SQLITE_CONSTRAINT && _lastCode != StrictTypeError;
        var mayKeepRows = isConflict ? _session.TotalChanges != changesBefore : !_session.IsAutoCommit;
        var mayBeUnknown = isSoleWrite && (mayKeepRows || (isConflict && claimed.Outcome == Outcome.Unknown && MayFailInTrigger(step.Statements[0])));
        return mayBeUnknown ? answer with { Outcome = Outcome.Unknown } : answer;
    }

    /// <summary>SQLite does not count what <c>fail</c> keeps of a trigger's work, so nothing shows that it kept nothing.</summary>
    private bool MayFailInTrigger(Sql write)
    {
        var program = _session.Run(write with { Symbol = "read", Text = $"explain {write.Text}" }).Rows;
        return program.Exists(row => row[1] is "Program")
            && program.Exists(row => row is [_, "Halt" or "HaltIfNull", _, FailClause, ..] or [_, "VUpdate", _, _, _, _, FailClause, ..]);
    }
}
