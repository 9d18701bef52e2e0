using System.Data.Common;
using Npgsql;

namespace AsyncDb.Tests.Oracles;

internal sealed class PostgresReference(PostgresSession session, PostgresSession outsider) : Reference(session, outsider)
{
    private readonly PostgresSession _session = session;
    private bool _inTransaction;

    protected override bool InTransaction => _inTransaction;

    protected override bool IsAborted => !_session.Attempt(Sql.Command("select 1"));

    protected override bool StopMayAbort(Step step) => true;

    protected override void Begin()
    {
        _session.Run("begin");
        _inTransaction = true;
    }

    protected override void Abort() => _session.Attempt(Sql.Command("select 1 / 0"));

    protected override void End()
    {
        _session.Run("rollback");
        _inTransaction = false;
    }

    protected override Answer Describe(DbException error) =>
        error.SqlState == PostgresErrorCodes.InFailedSqlTransaction ? Answer.Aborted : Answer.Error(error.SqlState);

    protected override Answer Request(Step step, Answer claimed)
    {
        // A script that fails takes an open transaction with it; the rows of ExecMany do not.
        var isBlock = step.IsWholeTransaction || step.Verb == Verb.ExecMany
            || (step is { Verb: Verb.Exec, Statements.Length: > 1 } && !InTransaction);
        var answer = isBlock ? AllOrNothing(step) : AsWritten(step);

        // A stop can come too late for a write, yet in time to drop its rows.
        var lostRows = step is { Verb: Verb.Stream, Stop: not null, IsRead: false } && claimed.Outcome == Outcome.Unknown;
        return lostRows && answer.Outcome is null ? claimed : answer;
    }
}
