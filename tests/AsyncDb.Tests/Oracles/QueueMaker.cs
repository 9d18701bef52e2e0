namespace AsyncDb.Tests.Oracles;

/// <summary>Makes one round's queue out of a grammar's statements. It ends outside any transaction.</summary>
internal sealed class QueueMaker(Random random, Grammar grammar)
{
    private static readonly string[] UsualSteps = ["write", "idempotent_write", "read"];
    private static readonly string[] RareSteps = ["write", "command", "slow_read", "slow_write"];

    private readonly int _wholePercent = random.Pick([0, 10, 40]);
    private readonly int _readPercent = random.Pick([10, 30, 70]);
    private readonly int _unusualPercent = random.Pick([5, 20, 40]);
    private readonly int _idempotentPercent = random.Pick([0, 50, 100]);
    private readonly int _transactionPercent = random.Pick([0, 4, 15]);

    public int StopPercent { get; init; }

    public TransactionStyle[] Styles { get; init; } = Enum.GetValues<TransactionStyle>();

    /// <summary>What <see cref="Verb.Inquire"/> may ask.</summary>
    public string[] Inquiries { get; init; } = ["InTransaction"];

    /// <summary>The ways to send a whole transaction.</summary>
    public Verb[] WholeVerbs { get; init; } = [Verb.Batch, Verb.Function];

    public List<Step> Make(int length)
    {
        grammar.Refocus();
        var queue = new List<Step>();
        while (queue.Count < length)
        {
            queue.AddRange(Percent(_transactionPercent) ? Transaction() : [Percent(_unusualPercent / 3) ? Lone() : Request()]);
        }

        return queue;
    }

    /// <summary>The requests between a transaction's begin and its end.</summary>
    public Step[] TransactionBody() =>
        [.. Enumerable.Range(0, random.Next(1, 9)).Select(_ => random.OneIn(5) ? Exec("inner_command") : Request())];

    private Step[] Transaction()
    {
        var style = random.Pick(Styles);
        var end = random.OneIn(5) ? Verb.Rollback : Verb.Commit;
        return [new(Verb.Begin) { Style = style }, .. TransactionBody(), new(end) { Style = style }];
    }

    /// <summary>What has no place in a transaction.</summary>
    private Step Lone() => random.Next(5) switch
    {
        0 => new(Verb.ExecAsWritten, grammar.Draw("lone_command")),
        1 => new(Verb.ExecAsWritten, [.. Statements(0, 1), grammar.Draw("begin"), .. Statements(1, 2), Sql.Command("commit"), .. Statements(0, 1)]),
        _ => new(Verb.Outside, grammar.Draw("outside")),
    };

    private Step Request()
    {
        if (!Percent(StopPercent))
        {
            return Percent(_unusualPercent) ? Unusual() : Usual();
        }

        var step = random.OneIn(3) ? Slow() : random.OneIn(3) ? Unusual() : Usual();
        var kind = random.Pick([StopKind.TokenWhileQueued, StopKind.TokenWhileRunning, StopKind.TokenWhileRunning, StopKind.Timeout]);

        // A function has no Statement to take a timeout from.
        kind = kind == StopKind.Timeout && step.Verb is Verb.Function or Verb.ForgivingFunction ? StopKind.TokenWhileRunning : kind;
        var milliseconds = kind == StopKind.Timeout ? random.Next(1, 30) : random.Pick([0, 0, 1, 3]);
        return step.Verb == Verb.Inquire ? step : step with { Stop = new(kind, random.Pick([1, 1, 2, 5]), milliseconds) };
    }

    private Step Usual() => Percent(_wholePercent)
        ? Whole()
        : Exec(Percent(_readPercent) ? "read" : random.OneIn(5) ? "idempotent_write" : "write");

    private Step Whole() => new(
        random.Pick(WholeVerbs),
        [.. random.GetItems(random.OneIn(5) ? RareSteps : UsualSteps, random.Next(1, 4)).Select(grammar.Draw)]);

    private Step Slow() => Exec(Percent(_readPercent) ? "slow_read" : "slow_write");

    private Step Unusual() => random.Next(12) switch
    {
        < 3 => new(Verb.Exec, Statements(2, 4)),
        < 6 => Exec("command"),
        6 => new(Verb.ExecMany, grammar.DrawRows("write", random.Next(1, 5))),
        7 => new(Verb.Stream, grammar.Draw(random.Pick(["read", "write"]))),
        8 => new(Verb.Stream, grammar.Draw("long_read")) { RowLimit = random.Next(1, 4) },
        9 => Slow(),
        _ => new(Verb.Inquire, Sql.Command(random.Pick(Inquiries))),
    };

    private Step Exec(string symbol)
    {
        var sql = grammar.Draw(symbol);
        return new(Verb.Exec, sql) { IsIdempotent = (sql.IsRead || symbol == "idempotent_write") && Percent(_idempotentPercent) };
    }

    private Sql[] Statements(int least, int most) =>
        [.. random.GetItems(["write", "write", "read", "command"], random.Next(least, most + 1)).Select(grammar.Draw)];

    private bool Percent(int percent) => random.Next(100) < percent;
}
