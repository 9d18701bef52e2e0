using System.Diagnostics;
using AsyncDb.Values;
using AsyncDb.Worker.Requests;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Makes a function of the app callable from SQL.</summary>
internal sealed class SqliteScalarFunction(SqlFunction function, SqliteEngine engine, SqliteBatcher batcher, Outbox outbox)
{
    private bool _wasSlow;

    public void Register(SqliteConnection connection)
    {
        if (function.Name.Length is 0 or > 255 || function.Name.Contains('\0', StringComparison.Ordinal))
        {
            throw RequestException.Usage("The name of an SQL function must have 1 to 255 characters, and no NUL.");
        }

        var flags = function.IsDeterministic ? raw.SQLITE_DETERMINISTIC : 0;
        if (raw.sqlite3_create_function(connection.Handle, function.Name, function.ArgumentCount, flags, null, OnCall) != raw.SQLITE_OK)
        {
            throw new RequestException(engine.LastError());
        }
    }

    private void OnCall(sqlite3_context context, object state, sqlite3_value[] values)
    {
        try
        {
            // The function may end the process, which must not leave earlier requests in doubt.
            outbox.Flush();
            var result = MayRunHere() ? Call(Array.ConvertAll(values, Read)) : throw RequestException.Usage("It cannot share a transaction.");
            Write(context, SqliteValues.ToStorage(result));
        }
        catch (RequestException failure)
        {
            // What a failed statement leaves behind depends on whether it is in a transaction.
            _ = batcher.TryLeaveGroupOnce();
            var error = failure.Error with { Outcome = Outcome.Failed };
            engine.FunctionFailure = error.Kind != ErrorKind.Usage ? error
                : error with { Kind = ErrorKind.Function, Message = $"The SQL function {function.Name} failed. {error.Message}" };
            raw.sqlite3_result_error(context, error.Message);
        }
    }

    // A group that is undone runs its members again, and nothing interrupts a call that holds up the earlier ones.
    private bool MayRunHere() => function is { IsDeterministic: true, TakesContext: false }
        ? !_wasSlow || batcher.TryLeaveGroupOnce()
        : batcher.TryLeave();

    private object? Call(object?[] arguments)
    {
        var start = Stopwatch.GetTimestamp();
        try
        {
            return function.Call(arguments);
        }
        finally
        {
            _wasSlow = SqliteBatcher.IsTooSlow(start);
        }
    }

    private static object? Read(sqlite3_value value) => raw.sqlite3_value_type(value) switch
    {
        raw.SQLITE_INTEGER => raw.sqlite3_value_int64(value),
        raw.SQLITE_FLOAT => (object)raw.sqlite3_value_double(value),
        raw.SQLITE_TEXT => ReadText(value),
        raw.SQLITE_BLOB => raw.sqlite3_value_blob(value).ToArray(),
        _ => null,
    };

    // Asking for text first makes the bytes UTF-8; taking them as a blob keeps what follows a NUL.
    private static string ReadText(sqlite3_value value)
    {
        raw.sqlite3_value_text(value);
        return System.Text.Encoding.UTF8.GetString(raw.sqlite3_value_blob(value));
    }

    private static void Write(sqlite3_context context, object? result)
    {
        switch (result)
        {
            case long number: raw.sqlite3_result_int64(context, number); break;
            case double number: raw.sqlite3_result_double(context, number); break;
            case byte[] { Length: 0 }: raw.sqlite3_result_zeroblob(context, 0); break;
            case byte[] bytes: raw.sqlite3_result_blob(context, bytes); break;
            case "": raw.sqlite3_result_text(context, string.Empty); break;
            case string text:
                ValueWriter.CheckText(text, "Its result");
                raw.sqlite3_result_text(context, System.Text.Encoding.UTF8.GetBytes(text));
                break;
            default: raw.sqlite3_result_null(context); break;
        }
    }
}
