namespace AsyncDb.Tests.Oracles;

/// <summary>How a request ended, in words that are the same for AsyncDb and for a plain driver.</summary>
/// <param name="Outcome">What AsyncDb said of a request that did not succeed.</param>
internal sealed record Answer(string Text, Outcome? Outcome = null)
{
    public static readonly Answer Done = new("done");
    public static readonly Answer Aborted = new("the transaction is aborted");
    public static readonly Answer Stopped = new("stopped", AsyncDb.Outcome.Failed);

    /// <summary>What has no counterpart in a plain driver, such as an error's message.</summary>
    public string Detail { get; init; } = "";

    public bool IsTransient { get; init; }

    public bool IsStopped => Text == Stopped.Text;

    public bool IsAborted => Text == Aborted.Text;

    public bool ClaimsNoTrace => Outcome is AsyncDb.Outcome.Failed or AsyncDb.Outcome.NotRun;

    public static Answer Error(object code) => new($"error {code}");

    public static Answer Affected(long count) => new($"{count} affected");

    public static Answer Rows(IEnumerable<object[]> rows) => new(string.Join(' ', rows.Select(Cells.ShowRow)));

    public static Answer Of(IEnumerable<Result> results) => new(string.Join("; ", results));

    public static Answer Of(AsyncDbException error)
    {
        var answer = error switch
        {
            { IsFatal: false, Kind: ErrorKind.Database } => Error(error.SqlState ?? (object)error.ErrorCode),
            { IsFatal: false, Kind: ErrorKind.TransactionAborted } => Aborted,
            { IsFatal: false, Kind: ErrorKind.Timeout } => Stopped,
            _ => Error(error.Kind),
        };
        return answer with { Outcome = error.Outcome, Detail = error.Message, IsTransient = error.IsTransient };
    }

    public override string ToString() => Outcome is null ? Text : $"{Text}, {Outcome}. {Detail}";
}

/// <summary>What one statement gave.</summary>
internal sealed record Result(string[] Columns, List<object[]> Rows, long RowsAffected)
{
    public override string ToString() => Columns.Length == 0
        ? Answer.Affected(RowsAffected).Text
        : $"[{string.Join(", ", Columns)}] {Answer.Rows(Rows)}, {Answer.Affected(RowsAffected)}";
}
