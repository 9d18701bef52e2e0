namespace AsyncDb.Tests.Oracles;

internal enum Verb
{
    /// <summary>One statement, or a script that is all or nothing.</summary>
    Exec,

    /// <summary>A statement or script that may commit a part of its work.</summary>
    ExecAsWritten,
    ExecMany,
    Stream,
    Batch,

    /// <summary>A function runs the statements in its transaction.</summary>
    Function,

    /// <summary>The same, but it goes on after a statement that fails.</summary>
    ForgivingFunction,
    Begin,
    Commit,
    Rollback,

    /// <summary>Asks the handle about its session; the statement's text names what.</summary>
    Inquire,

    /// <summary>Another session runs the statement, once the requests before it have their answers.</summary>
    Outside,
}

internal enum TransactionStyle
{
    Methods,
    Sql,
    AutoCommitOff,
    Scope,
}

internal enum StopKind
{
    TokenWhileQueued,
    TokenWhileRunning,
    Timeout,
}

/// <param name="Lead">A running queue's token is set off by the answer of the request this many places ahead.</param>
internal sealed record Stop(StopKind Kind, int Lead, int Milliseconds);

/// <summary>One request of a queue.</summary>
internal sealed record Step(Verb Verb, params Sql[] Statements)
{
    public TransactionStyle Style { get; init; }

    public Stop Stop { get; init; }

    public bool IsIdempotent { get; init; }

    /// <summary>After how many rows a stream is left.</summary>
    public int RowLimit { get; init; } = int.MaxValue;

    public bool IsRead => Statements.Length > 0 && Statements.All(sql => sql.IsRead);

    public bool IsWholeTransaction => Verb is Verb.Batch or Verb.Function or Verb.ForgivingFunction;

    public string Text => string.Join("; ", Statements.Select(sql => sql.Text));

    public override string ToString()
    {
        string[] parts =
        [
            Verb == Verb.Exec ? "" : $"{Verb}:",
            Statements.Length == 0 ? $"{Style}" : string.Join("; ", Statements.AsEnumerable()),
            IsIdempotent ? "[idempotent]" : "",
            RowLimit < int.MaxValue ? $"[left after {RowLimit}]" : "",
            Stop is null ? "" : $"[{Stop.Kind}]",
        ];
        return string.Join(' ', parts.Where(part => part.Length > 0));
    }
}
