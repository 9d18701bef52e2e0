using System.Runtime.CompilerServices;
using AsyncDb.Protocol;

namespace AsyncDb;

// The requests that every executor has.
public sealed partial class DbPool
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

    /// <inheritdoc cref="DbHandle.FuncAsync(Delegate, ReadOnlySpan{object}, CancellationToken, string, int)"/>
    public Task FuncAsync(
        Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.FuncAsync<object?>(function, args, new(callerFile, callerLine), cancellationToken);

    /// <inheritdoc cref="DbHandle.Func{T}(Delegate, ReadOnlySpan{object}, Action{Reply{T}}, string, int)"/>
    public void Func<T>(
        Delegate function, ReadOnlySpan<object?> args, Action<Reply<T>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Func(function, args, callback, new(callerFile, callerLine));

    /// <summary>
    /// Calls one of the driver's own functions, such as <c>backup_to_file</c>. One that belongs to a single session, such as
    /// <c>last_insert_rowid</c>, is refused: call it on a lease.
    /// </summary>
    /// <typeparam name="T">The type to convert the result to.</typeparam>
    /// <param name="name">The function.</param>
    /// <param name="args">The function's arguments.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    [OverloadResolutionPriority(-1)]
    public Task<T> FuncAsync<T>(
        string name, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<T>(FrameType.DriverFunction, name, new(callerFile, callerLine)), args, cancellationToken);

    /// <inheritdoc cref="DbHandle.CopyInAsync"/>
    public Task<long> CopyInAsync(
        Statement sql, Stream source, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.CopyIn(sql, source, new(callerFile, callerLine), cancellationToken), default, cancellationToken);

    /// <inheritdoc cref="DbHandle.CopyOutAsync"/>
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
