using System.Runtime.CompilerServices;

namespace AsyncDb;

/// <summary>
/// Takes arguments as an array, for F#, which turns <c>[| box 1 |]</c> into a span only for a method that has overloads. C# always
/// finds the method with the span first.
/// </summary>
/// <remarks>The methods with a callback have no such form, since F# could then no longer infer the type of a lambda's parameter.</remarks>
public static class ArrayArgumentExtensions
{
    /// <inheritdoc cref="IDbExecutor.ExecAsync"/>
    public static Task<DbResult> ExecAsync(
        this IDbExecutor db, Statement sql, object?[] args, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        NotNull(db).ExecAsync(sql, args, cancellationToken, callerFile, callerLine);

    /// <inheritdoc cref="IDbExecutor.StreamAsync"/>
    public static IAsyncEnumerable<DbRow> StreamAsync(
        this IDbExecutor db, Statement sql, object?[] args, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        NotNull(db).StreamAsync(sql, args, cancellationToken, callerFile, callerLine);

    /// <inheritdoc cref="IDbExecutor.FuncAsync{T}"/>
    public static Task<T> FuncAsync<T>(
        this IDbExecutor db, Delegate function, object?[] args, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        NotNull(db).FuncAsync<T>(function, args, cancellationToken, callerFile, callerLine);

    /// <inheritdoc cref="StatementBatch.Add"/>
    public static BatchStep Add(this StatementBatch batch, Statement sql, object?[] args) => NotNull(batch).Add(sql, args);

    /// <inheritdoc cref="WorkerTransaction.Exec"/>
    public static DbResult Exec(this WorkerTransaction transaction, Statement sql, object?[] args) =>
        NotNull(transaction).Exec(sql, args);

    private static T NotNull<T>(T value, [CallerArgumentExpression(nameof(value))] string name = "") => value ?? throw new ArgumentNullException(name);
}
