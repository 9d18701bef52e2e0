using System.Globalization;
using Microsoft.Data.Sqlite;
using static SQLitePCL.raw;

namespace AsyncDb.EntityFrameworkCore.Connections;

/// <summary>Turns AsyncDb's errors into the driver's exceptions, and finds them again.</summary>
internal static class SqliteErrors
{
    // Not the inner exception: apps count on GetBaseException giving the SqliteException.
    private const string Key = nameof(AsyncDbException);

    public static Exception Translate(AsyncDbException error)
    {
        if (error.Kind == ErrorKind.TransactionAborted)
        {
            return new InvalidOperationException(error.Message, error);
        }

        var code = CodeOf(error);
        var start = string.Create(CultureInfo.InvariantCulture, $"SQLite error {code}: ");
        var text = error.Message.StartsWith(start, StringComparison.Ordinal) ? error.Message[start.Length..] : error.Message;
        var message = string.Create(CultureInfo.InvariantCulture, $"SQLite Error {code & 0xFF}: '{text.TrimEnd('.')}'.");
        return new SqliteException(message, code & 0xFF, code) { Data = { [Key] = error } };
    }

    public static void Run(Action call)
    {
        try
        {
            call();
        }
        catch (AsyncDbException error)
        {
            throw Translate(error);
        }
    }

    public static T Run<T>(Func<T> call)
    {
        try
        {
            return call();
        }
        catch (AsyncDbException error)
        {
            throw Translate(error);
        }
    }

    public static async Task RunAsync(Task call)
    {
        try
        {
            await call.ConfigureAwait(false);
        }
        catch (AsyncDbException error)
        {
            throw Translate(error);
        }
    }

    public static async Task<T> RunAsync<T>(Task<T> call)
    {
        try
        {
            return await call.ConfigureAwait(false);
        }
        catch (AsyncDbException error)
        {
            throw Translate(error);
        }
    }

    public static AsyncDbException? CauseOf(Exception? exception) =>
        exception is null ? null : exception as AsyncDbException ?? exception.Data[Key] as AsyncDbException ?? CauseOf(exception.InnerException);

    public static bool IsLockWait(AsyncDbException error) => (CodeOf(error) & 0xFF) is SQLITE_BUSY or SQLITE_LOCKED;

    private static int CodeOf(AsyncDbException error) => error switch
    {
        { ErrorCode: not 0 } => error.ErrorCode,

        // The pool's writers wait for each other in its queue, where the driver's would wait for the lock.
        { Kind: ErrorKind.Timeout, Outcome: Outcome.NotRun, IsFatal: false } => SQLITE_BUSY,
        { Kind: ErrorKind.Limit } => SQLITE_TOOBIG,
        { IsFatal: true } => SQLITE_IOERR,
        _ => SQLITE_ERROR,
    };
}
