using System.Runtime.CompilerServices;
using AsyncDb.Requests;

namespace AsyncDb;

// Whole transactions in one request.
public sealed partial class DbScope
{
    /// <inheritdoc/>
    public Task<IReadOnlyList<DbResult>> ExecBatchAsync(
        StatementBatch batch, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Batch(batch, ScopeOptions.Default, new(callerFile, callerLine)), default, cancellationToken);

    /// <inheritdoc/>
    public Task<IReadOnlyList<DbResult>> ExecBatchAsync(
        ScopeOptions options, StatementBatch batch, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Batch(batch, Nested(options), new(callerFile, callerLine)), default, cancellationToken);

    /// <inheritdoc/>
    public void ExecBatch(
        StatementBatch batch, Action<Reply<IReadOnlyList<DbResult>>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Batch(batch, ScopeOptions.Default, new(callerFile, callerLine)), default, callback);

    /// <inheritdoc/>
    public void ExecBatch(
        ScopeOptions options, StatementBatch batch, Action<Reply<IReadOnlyList<DbResult>>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Batch(batch, Nested(options), new(callerFile, callerLine)), default, callback);

    /// <inheritdoc/>
    public Task<T> FuncInTransactionAsync<T>(
        Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.FuncAsync<T>(function, args, new(callerFile, callerLine), cancellationToken, ScopeOptions.Default);

    /// <inheritdoc/>
    public Task<T> FuncInTransactionAsync<T>(
        ScopeOptions options, Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.FuncAsync<T>(function, args, new(callerFile, callerLine), cancellationToken, Nested(options));

    /// <inheritdoc/>
    public Task FuncInTransactionAsync(
        Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.FuncAsync<UnreadResult>(function, args, new(callerFile, callerLine), cancellationToken, ScopeOptions.Default);

    /// <inheritdoc/>
    public Task FuncInTransactionAsync(
        ScopeOptions options, Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.FuncAsync<UnreadResult>(function, args, new(callerFile, callerLine), cancellationToken, Nested(options));

    /// <inheritdoc/>
    public void FuncInTransaction<T>(
        Delegate function, ReadOnlySpan<object?> args, Action<Reply<T>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Func(function, args, callback, new(callerFile, callerLine), ScopeOptions.Default);

    /// <inheritdoc/>
    public void FuncInTransaction<T>(
        ScopeOptions options, Delegate function, ReadOnlySpan<object?> args, Action<Reply<T>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Func(function, args, callback, new(callerFile, callerLine), Nested(options));

    /// <summary>A savepoint has what its transaction has. The worker refuses what it asks for beyond that.</summary>
    private ScopeOptions Nested(ScopeOptions options)
    {
        ArgumentNullException.ThrowIfNull(options);
        var isSameLevel = options.IsolationLevel == Transaction.Options.IsolationLevel;
        return options with
        {
            IsolationLevel = isSameLevel ? System.Data.IsolationLevel.Unspecified : options.IsolationLevel,
            ReadOnly = options.ReadOnly && !Transaction.Options.ReadOnly,
        };
    }
}
