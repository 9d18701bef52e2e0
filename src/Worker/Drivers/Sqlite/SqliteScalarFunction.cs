using AsyncDb.Values;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Makes a function of the app callable from SQL.</summary>
internal static class SqliteScalarFunction
{
    /// <summary>Registers <paramref name="function"/>. <paramref name="mayRun"/> is asked before each call, and false fails the statement.</summary>
    public static void Create(SqliteConnection connection, SqliteEngine engine, string name, int argumentCount, Func<object?[], object?> function, Func<bool> mayRun)
    {
        if (name.Length is 0 or > 255 || name.Contains('\0', StringComparison.Ordinal))
        {
            throw RequestException.Usage("The name of an SQL function must have 1 to 255 characters, and no NUL.");
        }

        var code = raw.sqlite3_create_function(connection.Handle, name, argumentCount, null, (context, _, values) =>
        {
            try
            {
                var result = mayRun() ? function(Array.ConvertAll(values, Read)) : throw RequestException.Usage("It cannot share a transaction.");
                Write(context, SqliteValues.ToStorage(result));
            }
            catch (RequestException failure)
            {
                var error = failure.Error with { Outcome = Outcome.Failed };
                engine.FunctionFailure = error.Kind != ErrorKind.Usage ? error
                    : error with { Kind = ErrorKind.Function, Message = $"The SQL function {name} failed. {error.Message}" };
                raw.sqlite3_result_error(context, error.Message);
            }
        });
        if (code != raw.SQLITE_OK)
        {
            throw new RequestException(engine.LastError());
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
