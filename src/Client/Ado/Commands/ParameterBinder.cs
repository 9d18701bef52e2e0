using System.Data;
using AsyncDb.Names;

namespace AsyncDb.Ado.Commands;

/// <summary>Turns a command's parameters into a request's arguments, by the rules of the driver.</summary>
internal static class ParameterBinder
{
    /// <summary>On SQLite the arguments are in the order of the slots, and <paramref name="room"/> empty places follow them.</summary>
    public static object?[] Bind(CommandPlan plan, List<AsyncDbParameter> parameters, DriverKind driver, int room) =>
        driver == DriverKind.Sqlite ? BindSqlite(plan, parameters, room) : BindServer(plan, parameters, driver);

    public static ReadOnlySpan<char> BareName(string name) => name is ['@' or ':' or '$' or '?', ..] ? name.AsSpan(1) : name;

    private static object?[] BindSqlite(CommandPlan plan, List<AsyncDbParameter> parameters, int room)
    {
        var script = plan.Script;
        var arguments = new object?[script.SlotCount + room];
        foreach (var parameter in parameters)
        {
            if (parameter.Direction != ParameterDirection.Input)
            {
                throw new ArgumentException($"The parameter '{parameter.ParameterName}' has the direction {parameter.Direction}, and SQLite has only Input.");
            }
        }

        var lookup = new SqliteParameters(script, parameters);
        for (var slot = 0; slot < script.SlotCount; slot++)
        {
            var parameter = lookup.For(slot);
            var value = ValueOf(parameter, DriverKind.Sqlite);
            arguments[slot] = parameter.DataTypeName is { } type ? new TypedArg(value, type) : value;
        }

        return arguments;
    }

    private static object?[] BindServer(CommandPlan plan, List<AsyncDbParameter> parameters, DriverKind driver)
    {
        var inputs = parameters.FindAll(parameter => parameter.Direction is ParameterDirection.Input or ParameterDirection.InputOutput);
        var names = plan.Script.SlotNames;
        if (names is null && (plan.Script.SlotCount > 0 || inputs.TrueForAll(parameter => parameter.ParameterName.Length == 0)))
        {
            return [.. inputs.Select(parameter => Typed(parameter, driver))];
        }

        // A parameter that the text does not use is never looked at, and the first of two with one name counts.
        var wanted = new HashSet<string>(names ?? [], StringComparer.OrdinalIgnoreCase).GetAlternateLookup<ReadOnlySpan<char>>();
        var seen = new HashSet<string>(StringComparer.Ordinal);
        List<object?> arguments = [];
        foreach (var parameter in inputs)
        {
            if (BareName(parameter.ParameterName) is var name && wanted.Contains(name) && name.ToString() is var bare && seen.Add(bare))
            {
                arguments.Add(new NamedArg(bare, Typed(parameter, driver)));
            }
        }

        return [.. arguments];
    }

    private static object? Typed(AsyncDbParameter parameter, DriverKind driver)
    {
        var value = ValueOf(parameter, driver);
        if (driver != DriverKind.Postgres)
        {
            return value;
        }

        var type = parameter.DataTypeName ?? PostgresTypeOf(parameter.ChosenDbType, value);
        return IsWrongTime(value, type)
            ? throw new ArgumentException($"The parameter '{parameter.ParameterName}' must be in UTC for 'timestamp with time zone', and only for that type.")
            : type is null ? value : new TypedArg(value, type);
    }

    /// <summary>Whether the server would shift the time by its own zone, or drop the offset.</summary>
    private static bool IsWrongTime(object? value, string? type)
    {
        if (value is DateTime[] or List<DateTime> && type is not null)
        {
            return ((IEnumerable<DateTime>)value).Any(time => IsWrongTime(time, type));
        }

        if (value is not (DateTime or DateTimeOffset))
        {
            return false;
        }

        var name = type is null ? null : string.Concat(type.Where(char.IsAsciiLetter)).ToUpperInvariant().Replace("PGCATALOG", string.Empty, StringComparison.Ordinal);
        var hasZone = name is "TIMESTAMPTZ" or "TIMESTAMPWITHTIMEZONE";
        return value switch
        {
            DateTimeOffset moment => moment.TotalOffsetMinutes != 0 && (hasZone || name is null),
            DateTime { Kind: DateTimeKind.Utc } => name is "TIMESTAMP" or "TIMESTAMPWITHOUTTIMEZONE",
            _ => hasZone && !value.Equals(DateTime.MinValue) && !value.Equals(DateTime.MaxValue),
        };
    }

    /// <summary>Null where the value's own type will do.</summary>
    private static string? PostgresTypeOf(DbType? type, object? value) => type switch
    {
        DbType.Boolean when value is not bool => "boolean",
        DbType.Byte or DbType.SByte or DbType.Int16 when value is not short => "smallint",
        DbType.Int32 when value is not int => "integer",
        DbType.Int64 when value is not long => "bigint",
        DbType.Single when value is not float => "real",
        DbType.Double when value is not double => "double precision",
        DbType.Decimal or DbType.VarNumeric when value is not decimal => "numeric",
        DbType.Guid when value is not Guid => "uuid",
        DbType.Binary when value is not byte[] => "bytea",
        DbType.Currency => "money",
        DbType.Date => "date",
        DbType.Time => "time",

        // Mappers such as linq2db say this for any DateTime, where they cannot set Npgsql's own type.
        DbType.DateTime when value is DateTime { Kind: not DateTimeKind.Utc } => "timestamp",
        DbType.DateTime or DbType.DateTimeOffset => "timestamptz",
        DbType.DateTime2 => "timestamp",
        DbType.Xml => "xml",
        _ => null,
    };

    private static object? ValueOf(AsyncDbParameter parameter, DriverKind driver) => parameter.Value switch
    {
        null when driver != DriverKind.Provider => throw new InvalidOperationException($"The parameter '{parameter.ParameterName}' has no value. For NULL use DBNull.Value."),
        DBNull => null,
        string text when parameter.Size > 0 && parameter.Size < text.Length && driver != DriverKind.Provider => text[..parameter.Size],
        byte[] bytes when parameter.Size > 0 && parameter.Size < bytes.Length && driver != DriverKind.Provider => bytes[..parameter.Size],
        Stream stream when driver == DriverKind.Postgres => ReadRest(stream, parameter.Size),
        var value => value,
    };

    private static byte[] ReadRest(Stream stream, int size)
    {
        if (size > 0)
        {
            var start = new byte[size];
            return start[..stream.ReadAtLeast(start, size, throwOnEndOfStream: false)];
        }

        using var copy = new MemoryStream();
        stream.CopyTo(copy);
        return copy.ToArray();
    }
}
