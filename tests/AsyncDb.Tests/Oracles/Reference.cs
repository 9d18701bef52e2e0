using System.Data.Common;

namespace AsyncDb.Tests.Oracles;

/// <summary>
/// Works out on a plain driver what each request should have given, by the manual's rules for scripts and transactions.
/// It keeps nothing of a request that is said to have left no trace, so that a false claim shows in the data.
/// </summary>
internal abstract class Reference(PlainSession session, PlainSession outsider)
{
    private bool _mayBeAborted;

    /// <summary>As the app sees it: also one that is aborted, and not ended yet.</summary>
    protected abstract bool InTransaction { get; }

    protected abstract bool IsAborted { get; }

    /// <param name="claimed">AsyncDb's answer. It settles only what the manual leaves open, such as whether a cancel came in time.</param>
    public Answer Follow(Step step, Answer claimed)
    {
        if (step.Stop is not null && claimed is { IsStopped: true, ClaimsNoTrace: true })
        {
            _mayBeAborted |= InTransaction && StopMayAbort(step);
            return claimed;
        }

        if (step.Verb == Verb.Inquire)
        {
            return step.Text == "InTransaction" ? Answer.Rows([[InTransaction]]) : Inquire(step.Text) ?? claimed;
        }

        if (_mayBeAborted && claimed.IsAborted)
        {
            Abort();
        }

        _mayBeAborted = false;
        return step.Verb is Verb.Begin or Verb.Commit or Verb.Rollback or Verb.Outside ? Control(step) : Judge(step, claimed);
    }

    /// <summary>Null where a plain driver has no counterpart.</summary>
    protected virtual Answer Inquire(string name) => null;

    protected abstract bool StopMayAbort(Step step);

    protected abstract void Begin();

    /// <summary>Does to the transaction what an interrupted statement does.</summary>
    protected abstract void Abort();

    /// <summary>Rolls back whatever is open.</summary>
    protected abstract void End();

    protected abstract Answer Describe(DbException error);

    /// <summary>Runs a request. An error's outcome is <see cref="Outcome.Unknown"/> where the database may have kept a part.</summary>
    protected abstract Answer Request(Step step, Answer claimed);

    protected Answer AsWritten(Step step) => OrError(() => RunStatements(step));

    protected Answer AllOrNothing(Step step) => OrError(() =>
    {
        var isNested = InTransaction;
        session.Run(isNested ? "savepoint reference" : "begin");
        try
        {
            var answer = RunStatements(step);
            session.Run(isNested ? "release reference" : "commit");
            return answer;
        }
        catch (DbException)
        {
            // These are refused if the error has ended the transaction.
            string[] undo = isNested ? ["rollback to reference", "release reference"] : ["rollback"];
            Array.ForEach(undo, sql => session.Attempt(Sql.Command(sql)));
            throw;
        }
    });

    private Answer Judge(Step step, Answer claimed)
    {
        // Outside a transaction a failure cannot be undone here, so its trace is looked for instead.
        var mayCommitPart = step.Verb == Verb.ExecAsWritten || (step.Statements is [{ IsWrite: true }] && !InTransaction);
        var before = claimed.ClaimsNoTrace && mayCommitPart ? outsider.Dump() : null;
        var expected = Request(step, claimed);
        if (step.Verb == Verb.ExecAsWritten)
        {
            End();
        }

        if (before is not null && !before.SequenceEqual(outsider.Dump()))
        {
            return new($"{expected.Text}, but as Unknown: it leaves a trace");
        }

        var mayBeUnknown = step.Verb == Verb.ExecAsWritten || expected.Outcome == Outcome.Unknown;
        return claimed.Outcome == Outcome.Unknown && !mayBeUnknown ? new($"{expected.Text}, but with a known outcome") : expected;
    }

    private Answer Control(Step step)
    {
        var answer = Answer.Done;
        switch (step.Verb)
        {
            case Verb.Outside:
                outsider.Attempt(step.Statements[0]);
                return answer;
            case Verb.Begin:
                Begin();
                return answer;
            case Verb.Commit:
                answer = IsAborted ? Answer.Aborted : OrError(Commit);
                break;
        }

        End();
        return answer;
    }

    private Answer Commit()
    {
        session.Run("commit");
        return Answer.Done;
    }

    private Answer RunStatements(Step step)
    {
        if (step.Verb == Verb.ForgivingFunction)
        {
            return new(string.Join("; ", step.Statements.Select(Forgiving)));
        }

        var results = step.Statements.Select(sql => session.Run(sql, step.RowLimit)).ToList();
        return step.Verb switch
        {
            Verb.ExecMany => Answer.Affected(results.Sum(result => result.RowsAffected)),
            Verb.Stream => Answer.Rows(results[0].Rows),
            _ => Answer.Of(results),
        };
    }

    /// <summary>An error that has ended the transaction stands, even if the function catches it.</summary>
    private string Forgiving(Sql sql)
    {
        try
        {
            return session.Run(sql).ToString();
        }
        catch (DbException error)
        {
            if (!InTransaction)
            {
                throw;
            }

            return Describe(error).Text;
        }
    }

    private Answer OrError(Func<Answer> run)
    {
        try
        {
            return run();
        }
        catch (DbException error)
        {
            return Describe(error) with { Outcome = Outcome.Failed, Detail = error.Message };
        }
    }
}
