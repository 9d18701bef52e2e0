using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Values;

namespace AsyncDb;

/// <summary>
/// Statements with their own arguments, which <see cref="IDbExecutor.ExecBatchAsync(StatementBatch, CancellationToken, string, int)"/> runs
/// in order, all or nothing, in one request. It may be run any number of times. Do not add to it on several threads at once.
/// </summary>
public sealed class StatementBatch
{
    private static long _made;

    private readonly List<BatchStep> _steps = [];

    /// <summary>How many steps it has.</summary>
    public int Count => _steps.Count;

    /// <summary>Tells its cells from those of another batch.</summary>
    internal long Number { get; } = Interlocked.Increment(ref _made);

    /// <summary>Adds a step.</summary>
    /// <param name="sql">One statement, which does not begin or end a transaction.</param>
    /// <param name="args">Its arguments. Any may be a <see cref="BatchStep.Cell"/> of an earlier step.</param>
    public BatchStep Add(Statement sql, ReadOnlySpan<object?> args = default)
    {
        _steps.Add(new BatchStep(this, _steps.Count, sql, args.ToArray()));
        return _steps[^1];
    }

    /// <summary>All texts, with the strictest of the steps' options.</summary>
    /// <exception cref="RequestException">A step's text cannot be sent.</exception>
    internal Statement ToStatement(Lazy<SqlDialect> dialect)
    {
        var texts = new string[_steps.Count];
        var whole = new Statement(string.Empty) { Idempotent = true };
        foreach (var step in _steps)
        {
            var sql = step.Statement;
            texts[step.Index] = TextOf(step, dialect);
            var hasLimit = sql.Timeout is not null && sql.Timeout != Timeout.InfiniteTimeSpan;
            whole = whole with
            {
                Timeout = hasLimit && !(whole.Timeout < sql.Timeout) ? sql.Timeout : whole.Timeout,
                Idempotent = whole.Idempotent && sql.Idempotent,
                MaxRetries = whole.MaxRetries < sql.MaxRetries ? whole.MaxRetries : sql.MaxRetries ?? whole.MaxRetries,
                RetryOnSqlStates = sql.RetryOnSqlStates is { } states ? [.. whole.RetryOnSqlStates ?? [], .. states] : whole.RetryOnSqlStates,
            };
        }

        return whole with { Sql = string.Join(BlockHeader.StepSeparator, texts) };
    }

    /// <exception cref="RequestException">An argument cannot be sent.</exception>
    internal void WriteArguments(FrameBuffer output, BlockHeader header)
    {
        const int ValuesBeforeArguments = 4;
        header.Write(output, 1 + _steps.Sum(static step => ValuesBeforeArguments + step.Arguments.Length));
        output.WriteInt64(Number);
        foreach (var step in _steps)
        {
            ValueWriter.Write(output, (object?)step.ExpectedRows);
            output.WriteInt64(step.IsReferredTo ? 1 : 0);
            output.WriteInt64(step.Statement.PlanEachTime ? 1 : 0);
            try
            {
                ValueWriter.WriteList(output, step.Arguments);
            }
            catch (RequestException refusal)
            {
                throw Refusal(step, refusal);
            }
        }
    }

    private string TextOf(BatchStep step, Lazy<SqlDialect> dialect)
    {
        try
        {
            var sql = step.Statement;
            return sql.Sql?.Contains(BlockHeader.StepSeparator, StringComparison.Ordinal) == false
                ? sql.Template?.Rewrite(sql.Sql, dialect.Value) ?? sql.Sql
                : throw RequestException.Usage("Its SQL is null, or has a NUL character. Pass such text as an argument.");
        }
        catch (RequestException refusal)
        {
            throw Refusal(step, refusal);
        }
    }

    private RequestException Refusal(BatchStep step, RequestException cause) => new(cause.Error with
    {
        StatementIndex = step.Index,
        Message = $"Step {step.Index + 1} of {_steps.Count} was refused, so no step was run. {cause.Message}",
    });
}
