using System.Runtime.CompilerServices;
using AsyncDb.Requests;

namespace AsyncDb;

// Whole transactions in one request. The bodies serve an executor of the app's own that lacks these members: they go through a scope.
public partial interface IDbExecutor
{
    /// <summary>Runs statements in one request, all or nothing, and gives the result of each. In a transaction it is a savepoint.</summary>
    /// <param name="batch">The statements.</param>
    /// <param name="cancellationToken">Stops it. If the call then throws <see cref="OperationCanceledException"/>, nothing of it was stored.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<IReadOnlyList<DbResult>> ExecBatchAsync(
        StatementBatch batch, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        ExecBatchAsync(ScopeOptions.Default, batch, cancellationToken, callerFile, callerLine);

    /// <summary>Runs statements in one request, all or nothing, and gives the result of each. In a transaction it is a savepoint.</summary>
    /// <param name="options">The isolation level, whether it only reads, and how often it may run again after a conflict.</param>
    /// <param name="batch">The statements.</param>
    /// <param name="cancellationToken">Stops it. If the call then throws <see cref="OperationCanceledException"/>, nothing of it was stored.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<IReadOnlyList<DbResult>> ExecBatchAsync(
        ScopeOptions options, StatementBatch batch, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        InTransactionAsync(options, scope => scope.ExecBatchAsync(batch, cancellationToken, callerFile, callerLine), cancellationToken, callerFile, callerLine);

    /// <summary>Runs statements in one request, all or nothing, and gives their results to a callback.</summary>
    /// <param name="batch">The statements.</param>
    /// <param name="callback">Hears the result or the error, in the order of the requests.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    void ExecBatch(
        StatementBatch batch, Action<Reply<IReadOnlyList<DbResult>>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        ExecBatch(ScopeOptions.Default, batch, callback, callerFile, callerLine);

    /// <summary>Runs statements in one request, all or nothing, and gives their results to a callback.</summary>
    /// <param name="options">The isolation level, whether it only reads, and how often it may run again after a conflict.</param>
    /// <param name="batch">The statements.</param>
    /// <param name="callback">Hears the result or the error, in the order of the requests.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    void ExecBatch(
        ScopeOptions options, StatementBatch batch, Action<Reply<IReadOnlyList<DbResult>>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        CallBack(callback ?? throw new ArgumentNullException(nameof(callback)), ExecBatchAsync(options, batch, default, callerFile, callerLine));

    /// <summary>
    /// Runs a function in the worker, in a transaction that is committed if it returns and rolled back if it throws. It may be run
    /// more than once, so it must have no effect outside the database. In a transaction it is a savepoint.
    /// </summary>
    /// <typeparam name="T">The type of the result.</typeparam>
    /// <param name="function">A static method or lambda whose first parameter is a <see cref="WorkerTransaction"/>.</param>
    /// <param name="args">Its other arguments.</param>
    /// <param name="cancellationToken">Stops it. If the call then throws <see cref="OperationCanceledException"/>, nothing of it was stored.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<T> FuncInTransactionAsync<T>(
        Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        FuncInTransactionAsync<T>(ScopeOptions.Default, function, args, cancellationToken, callerFile, callerLine);

    /// <summary>
    /// Runs a function in the worker, in a transaction that is committed if it returns and rolled back if it throws. It may be run
    /// more than once, so it must have no effect outside the database. In a transaction it is a savepoint.
    /// </summary>
    /// <typeparam name="T">The type of the result.</typeparam>
    /// <param name="options">The isolation level, whether it only reads, and how often it may run again after a conflict.</param>
    /// <param name="function">A static method or lambda whose first parameter is a <see cref="WorkerTransaction"/>.</param>
    /// <param name="args">Its other arguments.</param>
    /// <param name="cancellationToken">Stops it. If the call then throws <see cref="OperationCanceledException"/>, nothing of it was stored.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<T> FuncInTransactionAsync<T>(
        ScopeOptions options, Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0)
    {
        var values = args.ToArray();
        return InTransactionAsync(
            options, scope => scope.FuncInTransactionAsync<T>(function, values, cancellationToken, callerFile, callerLine), cancellationToken, callerFile, callerLine);
    }

    /// <summary>Runs a function in a transaction in the worker, and drops its result. It may be run more than once.</summary>
    /// <param name="function">A static method or lambda whose first parameter is a <see cref="WorkerTransaction"/>.</param>
    /// <param name="args">Its other arguments.</param>
    /// <param name="cancellationToken">Stops it. If the call then throws <see cref="OperationCanceledException"/>, nothing of it was stored.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task FuncInTransactionAsync(
        Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        FuncInTransactionAsync(ScopeOptions.Default, function, args, cancellationToken, callerFile, callerLine);

    /// <summary>Runs a function in a transaction in the worker, and drops its result. It may be run more than once.</summary>
    /// <param name="options">The isolation level, whether it only reads, and how often it may run again after a conflict.</param>
    /// <param name="function">A static method or lambda whose first parameter is a <see cref="WorkerTransaction"/>.</param>
    /// <param name="args">Its other arguments.</param>
    /// <param name="cancellationToken">Stops it. If the call then throws <see cref="OperationCanceledException"/>, nothing of it was stored.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task FuncInTransactionAsync(
        ScopeOptions options, Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        FuncInTransactionAsync<UnreadResult>(options, function, args, cancellationToken, callerFile, callerLine);

    /// <summary>Runs a function in a transaction in the worker, and gives its result to a callback. It may be run more than once.</summary>
    /// <typeparam name="T">The type of the result.</typeparam>
    /// <param name="function">A static method or lambda whose first parameter is a <see cref="WorkerTransaction"/>.</param>
    /// <param name="args">Its other arguments.</param>
    /// <param name="callback">Hears the result or the error, in the order of the requests.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    void FuncInTransaction<T>(
        Delegate function, ReadOnlySpan<object?> args, Action<Reply<T>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        FuncInTransaction<T>(ScopeOptions.Default, function, args, callback, callerFile, callerLine);

    /// <summary>Runs a function in a transaction in the worker, and gives its result to a callback. It may be run more than once.</summary>
    /// <typeparam name="T">The type of the result.</typeparam>
    /// <param name="options">The isolation level, whether it only reads, and how often it may run again after a conflict.</param>
    /// <param name="function">A static method or lambda whose first parameter is a <see cref="WorkerTransaction"/>.</param>
    /// <param name="args">Its other arguments.</param>
    /// <param name="callback">Hears the result or the error, in the order of the requests.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    void FuncInTransaction<T>(
        ScopeOptions options, Delegate function, ReadOnlySpan<object?> args, Action<Reply<T>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        CallBack(
            callback ?? throw new ArgumentNullException(nameof(callback)),
            FuncInTransactionAsync<T>(options, function, args, default, callerFile, callerLine));

    // A continuation keeps an exception of the callback from ending the process.
    private static void CallBack<T>(Action<Reply<T>> callback, Task<T> call) => _ = call.ContinueWith(
        ended => callback(ended.IsCompletedSuccessfully
            ? new Reply<T>(ended.Result, null)
            : new Reply<T>(default!, ended.Exception?.InnerException ?? new OperationCanceledException())),
        TaskScheduler.Default);
}
