using System.Globalization;
using System.Text;
using AsyncDb.Ado;
using Microsoft.Data.Sqlite;

namespace AsyncDb.EntityFrameworkCore.Connections;

/// <summary>Turns the driver's parameters into the adapter's, so that SQLite gets the value that the driver would give it.</summary>
internal static class SqliteArguments
{
    public static AsyncDbParameter From(SqliteParameter parameter) =>
        new(parameter.ParameterName, ValueOf(parameter, parameter.Value));

    private static object? ValueOf(SqliteParameter parameter, object? value) => value switch
    {
        string text => WithoutLoneSurrogates(IsCut(parameter, text.Length) ? text[..parameter.Size] : text),
        byte[] bytes when IsCut(parameter, bytes.Length) => bytes[..parameter.Size],
        ulong number => unchecked((long)number),
        Enum member => ValueOf(parameter, Convert.ChangeType(member, member.GetTypeCode(), CultureInfo.InvariantCulture)),
        char letter => parameter.SqliteType == SqliteType.Integer ? (long)letter : WithoutLoneSurrogates(letter.ToString()),
        Guid guid when parameter.SqliteType == SqliteType.Blob => guid.ToByteArray(),
        DateTime or DateTimeOffset or DateOnly or TimeOnly or TimeSpan when parameter.SqliteType == SqliteType.Real => new TypedArg(value, "real"),
        _ => value,
    };

    private static bool IsCut(SqliteParameter parameter, int length) => parameter.Size >= 0 && parameter.Size < length;

    // The driver stores U+FFFD for them, and the adapter would refuse the text.
    private static string WithoutLoneSurrogates(string text) =>
        text.AsSpan().ContainsAnyInRange('\uD800', '\uDFFF') ? Encoding.UTF8.GetString(Encoding.UTF8.GetBytes(text)) : text;
}
