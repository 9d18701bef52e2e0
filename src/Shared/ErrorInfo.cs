namespace AsyncDb;

/// <summary>An error as it crosses the pipe. No field may hold a password or an argument's value, except <see cref="Detail"/>.</summary>
internal sealed record ErrorInfo(ErrorKind Kind, Outcome Outcome, string Message)
{
    /// <summary>The session cannot go on.</summary>
    public bool IsFatal { get; init; }

    /// <summary>The same request may succeed later.</summary>
    public bool IsTransient { get; init; }

    /// <summary>The request stopped because it was cancelled. Without effect, unless <see cref="Outcome"/> is unknown.</summary>
    public bool IsCancellation { get; init; }

    public string? SqlState { get; init; }

    /// <summary>SQLite's extended result code, or another provider's number.</summary>
    public int Code { get; init; }

    public Violation Violation { get; init; }

    public string? Detail { get; init; }

    public string? Hint { get; init; }

    public string? Constraint { get; init; }

    public string? Schema { get; init; }

    public string? Table { get; init; }

    public string? Column { get; init; }

    /// <summary>The character in the request's SQL at which the error lies, counted from 1.</summary>
    public int? Position { get; init; }

    /// <summary>The statement of a script that failed, counted from 0.</summary>
    public int? StatementIndex { get; init; }

    /// <summary>The row of arguments that failed, counted from 0.</summary>
    public long? RowIndex { get; init; }

    public string? StackTrace { get; init; }
}
