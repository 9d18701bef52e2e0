namespace AsyncDb.Tests.Oracles;

/// <summary>Runs queues on a handle or a pool, in bursts that are as long as its promises about order allow.</summary>
/// <param name="ordersWrites">False for a pool whose writes run side by side.</param>
internal sealed class Subject(IDbExecutor db, PlainSession outsider, bool ordersWrites)
{
    /// <summary>With limits that a loaded machine does not reach.</summary>
    public static DbOptions Options { get; } = new()
    {
        CancelGrace = Support.Wait.Limit,
        StallTimeout = Support.Wait.Limit,
        ConnectTimeout = Support.Wait.Limit,
    };

    public async Task<List<Answer>> Run(IEnumerable<Step> steps)
    {
        var queue = new Queue<Step>(steps);
        var answers = new List<Answer>();
        while (queue.TryPeek(out var next))
        {
            if (next.Verb == Verb.Outside)
            {
                outsider.Attempt(queue.Dequeue().Statements[0]);
                answers.Add(Answer.Done);
            }
            else if (BeginsScope(next))
            {
                queue.Dequeue();
                answers.AddRange(await RunScope(queue));
            }
            else
            {
                answers.AddRange(await RunBurst(db, queue, EndsBurst));
            }

            if (answers[^1].Text is "no answer" or "error WorkerDied" or "error Closed")
            {
                break;
            }
        }

        return answers;
    }

    private static async Task<Answer[]> RunBurst(IDbExecutor target, Queue<Step> queue, Func<Step, Step, bool> endsBetween)
    {
        using var burst = new Burst(target);
        Step last;
        do
        {
            burst.Send(last = queue.Dequeue());
        }
        while (queue.TryPeek(out var next) && !endsBetween(last, next));

        return await burst.Finish();
    }

    private static bool EndsTransaction(Step step) => step.Verb is Verb.Commit or Verb.Rollback;

    private async Task<Answer[]> RunScope(Queue<Step> queue)
    {
        try
        {
            await using var scope = await db.BeginScopeAsync();

            // A scope's rollback would stop an ExecMany that is still sending its rows.
            var hasInput = queue.TakeWhile(step => !EndsTransaction(step)).Any(step => step.Verb == Verb.ExecMany);
            var early = hasInput && queue.First(EndsTransaction).Verb == Verb.Rollback
                ? await RunBurst(scope, queue, (_, next) => EndsTransaction(next))
                : [];
            return [Answer.Done, .. early, .. await RunBurst(scope, queue, (last, _) => EndsTransaction(last))];
        }
        catch (AsyncDbException error)
        {
            queue.Clear();
            return [Answer.Of(error)];
        }
    }

    private bool BeginsScope(Step step) => step.Verb == Verb.Begin && (db is DbPool || step.Style == TransactionStyle.Scope);

    private bool EndsBurst(Step last, Step next)
    {
        // A pool's read may see a later write, and a stream is read in an async flow of its own.
        var mayOvertake = last.IsRead ? !next.IsRead : last.Verb == Verb.Stream || !ordersWrites;
        return next.Verb == Verb.Outside || BeginsScope(next) || (db is DbPool && mayOvertake);
    }
}
