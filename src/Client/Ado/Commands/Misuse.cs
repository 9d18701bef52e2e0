using AsyncDb.Names;
using AsyncDb.Requests;

namespace AsyncDb.Ado.Commands;

/// <summary>The exceptions that the drivers throw for a wrong call.</summary>
internal static class Misuse
{
    /// <summary>What the app hears of a request that has failed with <paramref name="error"/>.</summary>
    public static Exception Translate(Request request, Exception error, DriverKind driver) => (error, driver) switch
    {
        // Before any queue has held it, only an argument can have been refused.
        (AsyncDbException { Kind: ErrorKind.Usage }, DriverKind.Postgres) when request.Holder is null => new InvalidCastException(error.Message, error),
        (AsyncDbException { Kind: ErrorKind.Usage or ErrorKind.TransactionAborted, Outcome: not Outcome.Unknown }, DriverKind.Sqlite) =>
            new InvalidOperationException(error.Message, error),
        _ => error,
    };

#pragma warning disable CA2201 // ADO.NET's contract names this type.
    public static Exception NotFound(string message) => new IndexOutOfRangeException(message);
#pragma warning restore CA2201

    public static Exception NoSuchColumn(DriverKind driver, string parameter, string message) =>
        driver == DriverKind.Sqlite ? new ArgumentOutOfRangeException(parameter, message) : NotFound(message);
}
