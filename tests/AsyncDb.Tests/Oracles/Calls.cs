using AsyncDb.Tests.Behaviour;

namespace AsyncDb.Tests.Oracles;

/// <summary>Turns a step into a call of AsyncDb, and what comes of that into an answer.</summary>
internal static class Calls
{
    /// <summary>Not async, since a pool orders a read behind the writes of its caller's own async flow.</summary>
    public static Task<Answer> Send(IDbExecutor db, Step step, CancellationToken token)
    {
        var statement = new Statement(step.Verb == Verb.ExecMany ? step.Statements[0].Text : step.Text)
        {
            Idempotent = step.IsIdempotent,
            Timeout = step.Stop is { Kind: StopKind.Timeout } stop ? TimeSpan.FromMilliseconds(stop.Milliseconds) : null,
        };
        object[] values = [.. step.Statements.SelectMany(sql => sql.Values)];
        return OrError(step.Verb switch
        {
            Verb.Exec or Verb.ExecAsWritten => Results(db.ExecAsync(statement, values, token)),
            Verb.ExecMany => Affected(db.ExecManyAsync(statement, step.Statements.Select(sql => sql.Values), token)),
            Verb.Stream => Rows(db.StreamAsync(statement, values, token), step.RowLimit),
            Verb.Batch => Results(db.ExecBatchAsync(BatchOf(step, statement), token)),
            Verb.Function or Verb.ForgivingFunction => Text(db.FuncInTransactionAsync<string>(
                RunEach,
                [step.Statements.Select(sql => sql.Text).ToArray(), step.Statements.Select(sql => sql.Values).ToArray(), step.Verb != Verb.Function],
                token)),
            Verb.Inquire => Inquire((DbHandle)db, step.Text),
            _ => Done(db is DbScope scope ? End(scope, step.Verb) : Control((DbHandle)db, step)),
        });
    }

    private static StatementBatch BatchOf(Step step, Statement options)
    {
        var batch = new StatementBatch();
        Array.ForEach(step.Statements, sql => batch.Add(options with { Sql = sql.Text }, sql.Values));
        return batch;
    }

    private static string RunEach(WorkerTransaction transaction, string[] texts, object[] values, bool forgives) =>
        string.Join("; ", texts.Select((text, index) =>
        {
            try
            {
                return Show([transaction.Exec(text, (object[])values[index])]).Text;
            }
            catch (AsyncDbException error) when (forgives)
            {
                return Answer.Of(error).Text;
            }
        }));

    private static async Task<Answer> Text(Task<string> request) => new(await request);

    private static Task End(DbScope scope, Verb verb) => verb == Verb.Commit ? scope.CommitAsync() : scope.RollbackAsync();

    private static Task Control(DbHandle db, Step step) => (step.Style, step.Verb) switch
    {
        (TransactionStyle.Sql, var verb) => db.ExecAsync(verb.ToString()),
        (TransactionStyle.AutoCommitOff, Verb.Rollback) => Task.WhenAll(db.RollbackAsync(), db.SetAttrAsync("AutoCommit", true)),
        (TransactionStyle.AutoCommitOff, var verb) => db.SetAttrAsync("AutoCommit", verb == Verb.Commit),
        (_, Verb.Begin) => db.BeginWorkAsync(),
        (_, Verb.Commit) => db.CommitAsync(),
        _ => db.RollbackAsync(),
    };

    private static async Task<Answer> Inquire(DbHandle db, string name) => Answer.Rows([[await (name switch
    {
        "InTransaction" => db.AttrAsync(name),
        "last_insert_rowid" => db.FuncAsync<object>(name),
        _ => db.StAttrAsync(name),
    })]]);

    private static async Task<Answer> Results(Task<DbResult> request) => Show([.. (await request).AndFollowing()]);

    private static async Task<Answer> Results(Task<IReadOnlyList<DbResult>> request) => Show(await request);

    private static Answer Show(IReadOnlyList<DbResult> results)
    {
        var answer = Answer.Of(results.Select(result => new Result(
            [.. result.Columns.Select(column => column.Name)], [.. result.Rows.Select(row => row.ToArray())], result.RowsAffected)));
        return answer with { Detail = string.Join(", ", results.SelectMany(result => result.Columns).Select(column => column.DatabaseType)) };
    }

    private static async Task<Answer> Affected(Task<long> request) => Answer.Affected(await request);

    private static async Task<Answer> Rows(IAsyncEnumerable<DbRow> rows, int limit) =>
        Answer.Rows(await rows.Take(limit).Select(row => row.ToArray()).ToListAsync());

    private static async Task<Answer> Done(Task request)
    {
        await request;
        return Answer.Done;
    }

    private static async Task<Answer> OrError(Task<Answer> request)
    {
        try
        {
            return await request;
        }
        catch (OperationCanceledException)
        {
            return Answer.Stopped;
        }
        catch (AsyncDbException error)
        {
            return Answer.Of(error);
        }
    }
}
