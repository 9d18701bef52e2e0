using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using AsyncDb.Results;

namespace AsyncDb;

/// <summary>
/// Queries that give typed rows, as <see cref="DbRow.As{T}"/> makes them. Each takes an interpolated string, whose holes are bound as
/// arguments, or SQL with placeholders and its arguments.
/// </summary>
public static class DbExecutorExtensions
{
    /// <summary>Gives all rows. Of a script, it gives the rows of all its statements.</summary>
    /// <typeparam name="T">What a row becomes.</typeparam>
    /// <param name="db">A handle, pool or scope.</param>
    /// <param name="sql">The SQL.</param>
    /// <param name="args">The arguments for its placeholders.</param>
    /// <param name="cancellationToken">Stops the request.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public static Task<IReadOnlyList<T>> QueryAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(
        this IDbExecutor db, Statement sql, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        ArgumentNullException.ThrowIfNull(db);
        return AllAsync<T>(db.ExecAsync(sql, args, cancellationToken, callerFile, callerLine));
    }

    /// <inheritdoc cref="QueryAsync{T}(IDbExecutor, Statement, ReadOnlySpan{object}, CancellationToken, string, int)"/>
    [OverloadResolutionPriority(1)]
    public static Task<IReadOnlyList<T>> QueryAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(
        this IDbExecutor db, BoundSql sql, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        var (statement, args) = sql;
        return db.QueryAsync<T>(statement, args.AsSpan(), cancellationToken, callerFile, callerLine);
    }

    /// <summary>Gives the only row.</summary>
    /// <typeparam name="T">What a row becomes.</typeparam>
    /// <param name="db">A handle, pool or scope.</param>
    /// <param name="sql">The SQL.</param>
    /// <param name="args">The arguments for its placeholders.</param>
    /// <param name="cancellationToken">Stops the request.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    /// <exception cref="InvalidOperationException">There is no row, or more than one.</exception>
    public static Task<T> QuerySingleAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(
        this IDbExecutor db, Statement sql, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        ArgumentNullException.ThrowIfNull(db);
        return OnlyAsync<T>(db.ExecAsync(sql, args, cancellationToken, callerFile, callerLine), needsRow: true)!;
    }

    /// <inheritdoc cref="QuerySingleAsync{T}(IDbExecutor, Statement, ReadOnlySpan{object}, CancellationToken, string, int)"/>
    [OverloadResolutionPriority(1)]
    public static Task<T> QuerySingleAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(
        this IDbExecutor db, BoundSql sql, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        var (statement, args) = sql;
        return db.QuerySingleAsync<T>(statement, args.AsSpan(), cancellationToken, callerFile, callerLine);
    }

    /// <summary>Gives the only row, or the default of <typeparamref name="T"/> if there is none.</summary>
    /// <typeparam name="T">What a row becomes.</typeparam>
    /// <param name="db">A handle, pool or scope.</param>
    /// <param name="sql">The SQL.</param>
    /// <param name="args">The arguments for its placeholders.</param>
    /// <param name="cancellationToken">Stops the request.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    /// <exception cref="InvalidOperationException">There is more than one row.</exception>
    public static Task<T?> QuerySingleOrDefaultAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(
        this IDbExecutor db, Statement sql, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        ArgumentNullException.ThrowIfNull(db);
        return OnlyAsync<T>(db.ExecAsync(sql, args, cancellationToken, callerFile, callerLine), needsRow: false);
    }

    /// <inheritdoc cref="QuerySingleOrDefaultAsync{T}(IDbExecutor, Statement, ReadOnlySpan{object}, CancellationToken, string, int)"/>
    [OverloadResolutionPriority(1)]
    public static Task<T?> QuerySingleOrDefaultAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(
        this IDbExecutor db, BoundSql sql, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        var (statement, args) = sql;
        return db.QuerySingleOrDefaultAsync<T>(statement, args.AsSpan(), cancellationToken, callerFile, callerLine);
    }

    /// <summary>Gives rows as they are read, so that they need not fit in memory.</summary>
    /// <typeparam name="T">What a row becomes.</typeparam>
    /// <param name="db">A handle, pool or scope.</param>
    /// <param name="sql">The SQL.</param>
    /// <param name="args">The arguments for its placeholders.</param>
    /// <param name="cancellationToken">Stops the request.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public static IAsyncEnumerable<T> StreamAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(
        this IDbExecutor db, Statement sql, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        ArgumentNullException.ThrowIfNull(db);
        return new TypedRows<T>(db.StreamAsync(sql, args, cancellationToken, callerFile, callerLine));
    }

    /// <inheritdoc cref="StreamAsync{T}(IDbExecutor, Statement, ReadOnlySpan{object}, CancellationToken, string, int)"/>
    [OverloadResolutionPriority(1)]
    public static IAsyncEnumerable<T> StreamAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(
        this IDbExecutor db, BoundSql sql, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        var (statement, args) = sql;
        return db.StreamAsync<T>(statement, args.AsSpan(), cancellationToken, callerFile, callerLine);
    }

    /// <summary>Runs a statement or script, and gives how many rows it inserted, updated or deleted.</summary>
    /// <param name="db">A handle, pool or scope.</param>
    /// <param name="sql">The SQL.</param>
    /// <param name="args">The arguments for its placeholders.</param>
    /// <param name="cancellationToken">Stops the request.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public static Task<long> ExecuteAsync(
        this IDbExecutor db, Statement sql, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        ArgumentNullException.ThrowIfNull(db);
        return RowsAffectedAsync(db.ExecAsync(sql, args, cancellationToken, callerFile, callerLine));
    }

    /// <inheritdoc cref="ExecuteAsync(IDbExecutor, Statement, ReadOnlySpan{object}, CancellationToken, string, int)"/>
    [OverloadResolutionPriority(1)]
    public static Task<long> ExecuteAsync(
        this IDbExecutor db, BoundSql sql, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        var (statement, args) = sql;
        return db.ExecuteAsync(statement, args.AsSpan(), cancellationToken, callerFile, callerLine);
    }

    private static async Task<IReadOnlyList<T>> AllAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(Task<DbResult> request) =>
        RowReader<T>.ReadAll(await request.ConfigureAwait(false));

    private static async Task<T?> OnlyAsync<[DynamicallyAccessedMembers(RowType.Used)] T>(Task<DbResult> request, bool needsRow) =>
        RowReader<T>.ReadAll(await request.ConfigureAwait(false)) switch
        {
            [var only] => only,
            [] => needsRow ? throw new InvalidOperationException("The query gave no row. If that can happen, use QuerySingleOrDefaultAsync.") : default,
            var rows => throw new InvalidOperationException($"The query gave {rows.Count} rows, not one. Use QueryAsync, or add 'limit 1'."),
        };

    private static async Task<long> RowsAffectedAsync(Task<DbResult> request)
    {
        var sum = 0L;
        for (var result = await request.ConfigureAwait(false); result is not null; result = result.Next)
        {
            sum += result.RowsAffected;
        }

        return sum;
    }
}
