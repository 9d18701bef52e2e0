using System.Data;
using System.Runtime.CompilerServices;
using AsyncDb.Protocol;

namespace AsyncDb;

// The requests that only make sense on one session.
public sealed partial class DbHandle
{
    private static readonly object?[] PlainTransaction = [(int)IsolationLevel.Unspecified, false, false];

    /// <summary>Reads an attribute of the session.</summary>
    /// <param name="name">The attribute, such as <c>AutoCommit</c>.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task<object?> AttrAsync(
        string name, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<object?>(FrameType.GetAttribute, name, new(callerFile, callerLine)), default, cancellationToken);

    /// <summary>As <c>AttrAsync</c>, with a callback.</summary>
    /// <param name="name">The attribute, such as <c>AutoCommit</c>.</param>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void Attr(
        string name, Action<Reply<object?>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Value<object?>(FrameType.GetAttribute, name, new(callerFile, callerLine)), default, callback);

    /// <summary>Sets an attribute of the session, and gives its new value.</summary>
    /// <param name="name">The attribute, such as <c>AutoCommit</c>.</param>
    /// <param name="value">Its new value.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task<object?> SetAttrAsync(
        string name, object? value, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<object?>(FrameType.SetAttribute, name, new(callerFile, callerLine)), [value], cancellationToken);

    /// <summary>As <c>SetAttrAsync</c>, with a callback.</summary>
    /// <param name="name">The attribute, such as <c>AutoCommit</c>.</param>
    /// <param name="value">Its new value.</param>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void SetAttr(
        string name, object? value, Action<Reply<object?>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Value<object?>(FrameType.SetAttribute, name, new(callerFile, callerLine)), [value], callback);

    /// <summary>Reads an attribute of the statement that was executed last. Lists are arrays.</summary>
    /// <param name="name">The attribute, such as <c>NAME</c>.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task<object?> StAttrAsync(
        string name, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<object?>(FrameType.GetStatementAttribute, name, new(callerFile, callerLine)), default, cancellationToken);

    /// <summary>As <c>StAttrAsync</c>, with a callback.</summary>
    /// <param name="name">The attribute, such as <c>NAME</c>.</param>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void StAttr(
        string name, Action<Reply<object?>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Value<object?>(FrameType.GetStatementAttribute, name, new(callerFile, callerLine)), default, callback);

    /// <summary>Begins a transaction, which every later request on this handle belongs to.</summary>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task BeginWorkAsync(
        CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<bool>(FrameType.Begin, string.Empty, new(callerFile, callerLine)), PlainTransaction, cancellationToken);

    /// <summary>As <c>BeginWorkAsync</c>, with a callback.</summary>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void BeginWork(
        Action<Reply<bool>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Value<bool>(FrameType.Begin, string.Empty, new(callerFile, callerLine)), PlainTransaction, callback);

    /// <summary>Commits the transaction. If the database refuses, the transaction is rolled back.</summary>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task CommitAsync(
        CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<bool>(FrameType.Commit, string.Empty, new(callerFile, callerLine)), default, cancellationToken);

    /// <summary>As <c>CommitAsync</c>, with a callback.</summary>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void Commit(
        Action<Reply<bool>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Value<bool>(FrameType.Commit, string.Empty, new(callerFile, callerLine)), default, callback);

    /// <summary>Rolls the transaction back, if one is open.</summary>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task RollbackAsync(
        CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<bool>(FrameType.Rollback, string.Empty, new(callerFile, callerLine)), default, cancellationToken);

    /// <summary>As <c>RollbackAsync</c>, with a callback.</summary>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void Rollback(
        Action<Reply<bool>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Value<bool>(FrameType.Rollback, string.Empty, new(callerFile, callerLine)), default, callback);

    /// <summary>Calls one of the driver's own functions.</summary>
    /// <typeparam name="T">The type to convert the result to.</typeparam>
    /// <param name="name">The function, such as <c>last_insert_rowid</c>.</param>
    /// <param name="args">The function's arguments.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task<T> FuncAsync<T>(
        string name, ReadOnlySpan<object?> args = default, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<T>(FrameType.DriverFunction, name, new(callerFile, callerLine)), args, cancellationToken);

    /// <summary>As <c>FuncAsync</c>, with a callback.</summary>
    /// <typeparam name="T">The type to convert the result to.</typeparam>
    /// <param name="name">The function, such as <c>last_insert_rowid</c>.</param>
    /// <param name="args">The function's arguments.</param>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void Func<T>(
        string name, ReadOnlySpan<object?> args, Action<Reply<T>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Value<T>(FrameType.DriverFunction, name, new(callerFile, callerLine)), args, callback);

    /// <summary>Makes one of the app's functions callable from SQL, on SQLite. An index needs a <see cref="DeterministicAttribute"/> on it.</summary>
    /// <param name="sqlName">Its name in SQL.</param>
    /// <param name="function">A static method or a lambda that captures nothing, sync or async. Its first parameter may be a <see cref="WorkerContext"/>.</param>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task CreateFunctionAsync(
        string sqlName, Delegate function, CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<bool>(FrameType.CreateFunction, string.Empty, new(callerFile, callerLine)), [NotNull(sqlName)], cancellationToken, NotNull(function));

    /// <summary>As <c>CreateFunctionAsync</c>, with a callback.</summary>
    /// <param name="sqlName">Its name in SQL.</param>
    /// <param name="function">A static method or a lambda that captures nothing, sync or async. Its first parameter may be a <see cref="WorkerContext"/>.</param>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void CreateFunction(
        string sqlName, Delegate function, Action<Reply<bool>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Value<bool>(FrameType.CreateFunction, string.Empty, new(callerFile, callerLine)), [NotNull(sqlName)], callback, NotNull(function));

    /// <summary>Checks that the worker and the database answer.</summary>
    /// <param name="cancellationToken">Stops the request. If the call then throws <see cref="OperationCanceledException"/>, the request had no effect.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public Task PingAsync(
        CancellationToken cancellationToken = default,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.RunAsync(_front.Value<bool>(FrameType.Ping, string.Empty, new(callerFile, callerLine)), default, cancellationToken);

    /// <summary>As <c>PingAsync</c>, with a callback.</summary>
    /// <param name="callback">Runs exactly once, in request order, on <see cref="DbOptions.CallbackContext"/>.</param>
    /// <param name="callerFile">Filled in by the compiler, for errors.</param>
    /// <param name="callerLine">Filled in by the compiler, for errors.</param>
    public void Ping(
        Action<Reply<bool>> callback,
        [CallerFilePath] string callerFile = "", [CallerLineNumber] int callerLine = 0) =>
        _front.Run(_front.Value<bool>(FrameType.Ping, string.Empty, new(callerFile, callerLine)), default, callback);

    private static T NotNull<T>(T value, [CallerArgumentExpression(nameof(value))] string name = "") => value ?? throw new ArgumentNullException(name);
}
