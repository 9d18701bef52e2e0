using System.Runtime.CompilerServices;

namespace AsyncDb;

// The requests that every executor has.
public sealed partial class DbHandle
{
    /// <inheritdoc/>
    public Task<DbResult> ExecAsync(
        Statement sql, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Exec(sql, new(callerFile, callerLine)), args, cancellationToken);

    /// <inheritdoc/>
    public void Exec(
        Statement sql, ReadOnlySpan<object?> args, Action<Reply<DbResult>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Exec(sql, new(callerFile, callerLine)), args, callback);

    /// <inheritdoc/>
    public IAsyncEnumerable<DbRow> StreamAsync(
        Statement sql, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.StreamAsync(sql, args, new(callerFile, callerLine), cancellationToken);

    /// <inheritdoc/>
    public Task<long> ExecManyAsync(
        Statement sql, IEnumerable<object?[]> rows, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.ExecMany(sql, rows, new(callerFile, callerLine)), default, cancellationToken);

    /// <inheritdoc/>
    public Task<T> FuncAsync<T>(
        Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.FuncAsync<T>(function, args, new(callerFile, callerLine), cancellationToken);

    /// <summary>Runs one of the app's functions in the worker, and ignores its result.</summary>
    /// <param name="function">A static method or a lambda that captures nothing, sync or async. Its first parameter may be a <see cref="WorkerContext"/>.</param>
    /// <param name="args">The function's arguments.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task FuncAsync(
        Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.FuncAsync<object?>(function, args, new(callerFile, callerLine), cancellationToken);

    /// <summary>Runs one of the app's functions in the worker, and passes its result to a callback.</summary>
    /// <typeparam name="T">The type to convert the result to.</typeparam>
    /// <param name="function">A static method or a lambda that captures nothing, sync or async. Its first parameter may be a <see cref="WorkerContext"/>.</param>
    /// <param name="args">The function's arguments.</param>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void Func<T>(
        Delegate function, ReadOnlySpan<object?> args, Action<Reply<T>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Func(function, args, callback, new(callerFile, callerLine));

    /// <summary>Runs PostgreSQL's <c>copy ... from stdin</c>, all or nothing, and gives the number of rows copied.</summary>
    /// <param name="sql">The statement, which names the format.</param>
    /// <param name="source">The data, read to its end and left open.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task<long> CopyInAsync(
        Statement sql, Stream source, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.CopyIn(sql, source, new(callerFile, callerLine), cancellationToken), default, cancellationToken);

    /// <summary>Runs PostgreSQL's <c>copy ... to stdout</c>, and gives the number of rows copied.</summary>
    /// <param name="sql">The statement, which names the format.</param>
    /// <param name="destination">Takes the data, and is left open.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task<long> CopyOutAsync(
        Statement sql, Stream destination, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.CopyOutAsync(sql, destination, new(callerFile, callerLine), cancellationToken);

    /// <inheritdoc/>
    public Task<DbScope> BeginScopeAsync(
        CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        DbScope.BeginAsync(_front, null, ScopeOptions.Default, new(callerFile, callerLine), cancellationToken);

    /// <inheritdoc/>
    [OverloadResolutionPriority(-1)]
    public Task<DbScope> BeginScopeAsync(
        ScopeOptions options, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        DbScope.BeginAsync(_front, null, options, new(callerFile, callerLine), cancellationToken);

    /// <inheritdoc/>
    public Task<T> InTransactionAsync<T>(
        Func<DbScope, Task<T>> body, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        ScopeRunner.RunAsync(_front, null, ScopeOptions.Default, body, new(callerFile, callerLine), cancellationToken);

    /// <inheritdoc/>
    public Task InTransactionAsync(
        Func<DbScope, Task> body, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        ScopeRunner.RunAsync(_front, null, ScopeOptions.Default, body, new(callerFile, callerLine), cancellationToken);

    /// <inheritdoc/>
    public Task<T> InTransactionAsync<T>(
        ScopeOptions options, Func<DbScope, Task<T>> body, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        ScopeRunner.RunAsync(_front, null, options, body, new(callerFile, callerLine), cancellationToken);

    /// <inheritdoc/>
    public Task InTransactionAsync(
        ScopeOptions options, Func<DbScope, Task> body, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        ScopeRunner.RunAsync(_front, null, options, body, new(callerFile, callerLine), cancellationToken);
}
