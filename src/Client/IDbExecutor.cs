using System.Runtime.CompilerServices;

namespace AsyncDb;

/// <summary>What a handle, a pool and a transaction scope all do. It is thread-safe, and encodes arguments before a call returns.</summary>
public partial interface IDbExecutor
{
    /// <summary>Runs SQL and gives its result; for a script, the first of a chain of results.</summary>
    /// <param name="sql">The statement or script.</param>
    /// <param name="args">One value for each placeholder, or a <see cref="NamedArg"/> for each name.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<DbResult> ExecAsync(
        Statement sql, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0);

    /// <summary>Runs SQL and passes its result to a callback.</summary>
    /// <param name="sql">The statement or script.</param>
    /// <param name="args">One value for each placeholder, or a <see cref="NamedArg"/> for each name.</param>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    void Exec(
        Statement sql, ReadOnlySpan<object?> args, Action<Reply<DbResult>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0);

    /// <summary>Runs SQL once the enumeration starts, and gives its rows as they come. Leaving the loop stops a query; a write runs to its end.</summary>
    /// <param name="sql">The statement or script.</param>
    /// <param name="args">One value for each placeholder, or a <see cref="NamedArg"/> for each name.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    IAsyncEnumerable<DbRow> StreamAsync(
        Statement sql, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0);

    /// <summary>Runs one statement for each row of arguments, all or nothing, and gives the number of rows affected.</summary>
    /// <param name="sql">The statement.</param>
    /// <param name="rows">The arguments of each run. They are pulled on the thread pool, as the worker needs them.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<long> ExecManyAsync(
        Statement sql, IEnumerable<object?[]> rows, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0);

    /// <summary>Runs one of the app's functions in the worker, and gives its result.</summary>
    /// <typeparam name="T">The type to convert the result to.</typeparam>
    /// <param name="function">A static method or a lambda that captures nothing, sync or async. Its first parameter may be a <see cref="WorkerContext"/>.</param>
    /// <param name="args">The function's arguments.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<T> FuncAsync<T>(
        Delegate function, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0);

    /// <summary>Begins a transaction that has a connection to itself; on a scope, a savepoint.</summary>
    /// <param name="cancellationToken">Stops the wait for a connection or a lock. If the call then throws, no transaction is left.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<DbScope> BeginScopeAsync(
        CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0);

    /// <summary>Begins a transaction with an isolation level, or a read-only one.</summary>
    /// <param name="options">How the transaction behaves.</param>
    /// <param name="cancellationToken">Stops the wait for a connection or a lock. If the call then throws, no transaction is left.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    [OverloadResolutionPriority(-1)]
    Task<DbScope> BeginScopeAsync(
        ScopeOptions options, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        options == ScopeOptions.Default ? BeginScopeAsync(cancellationToken, callerFile, callerLine) : throw TakesNoOptions();

    /// <summary>Runs <paramref name="body"/> in a scope, commits, and gives its result. If it throws, the scope is rolled back.</summary>
    /// <typeparam name="T">The type of the body's result.</typeparam>
    /// <param name="body">Makes its requests on the scope that it is given.</param>
    /// <param name="cancellationToken">Stops the begin and the commit. If the call then throws <see cref="OperationCanceledException"/>, nothing was committed.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<T> InTransactionAsync<T>(
        Func<DbScope, Task<T>> body, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0);

    /// <summary>Runs <paramref name="body"/> in a scope, and commits. If it throws, the scope is rolled back.</summary>
    /// <param name="body">Makes its requests on the scope that it is given.</param>
    /// <param name="cancellationToken">Stops the begin and the commit. If the call then throws <see cref="OperationCanceledException"/>, nothing was committed.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task InTransactionAsync(
        Func<DbScope, Task> body, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0);

    /// <summary>Runs <paramref name="body"/> in a scope with options, commits, and gives its result. The options may have it run again after a conflict.</summary>
    /// <typeparam name="T">The type of the body's result.</typeparam>
    /// <param name="options">How the transaction behaves.</param>
    /// <param name="body">Makes its requests on the scope that it is given.</param>
    /// <param name="cancellationToken">Stops the begin and the commit. If the call then throws <see cref="OperationCanceledException"/>, nothing was committed.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task<T> InTransactionAsync<T>(
        ScopeOptions options, Func<DbScope, Task<T>> body, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        options == ScopeOptions.Default ? InTransactionAsync(body, cancellationToken, callerFile, callerLine) : throw TakesNoOptions();

    /// <summary>Runs <paramref name="body"/> in a scope with options, and commits. The options may have it run again after a conflict.</summary>
    /// <param name="options">How the transaction behaves.</param>
    /// <param name="body">Makes its requests on the scope that it is given.</param>
    /// <param name="cancellationToken">Stops the begin and the commit. If the call then throws <see cref="OperationCanceledException"/>, nothing was committed.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    Task InTransactionAsync(
        ScopeOptions options, Func<DbScope, Task> body, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        options == ScopeOptions.Default ? InTransactionAsync(body, cancellationToken, callerFile, callerLine) : throw TakesNoOptions();

    // The members that take options are optional, so that an app's own executor needs only the others.
    private NotSupportedException TakesNoOptions() => new($"{GetType()} does not implement the members of IDbExecutor that take ScopeOptions.");
}
