using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Metadata;
using Microsoft.EntityFrameworkCore.Storage.ValueConversion;
using Microsoft.EntityFrameworkCore.Update;

namespace AsyncDb.EntityFrameworkCore.Saving;

/// <summary>
/// EF Core undoes a save if it cannot take a value that the database has generated. A batch is committed by then, so it has to
/// ask beforehand, in SQL. A check gives a row if <c>@value</c> is certain to be taken, and <c>@before</c> is the check before it.
/// </summary>
internal sealed class ReadBack(IUpdateAdapter tracker, KeyFlow keys)
{
    /// <summary>Fails the batch if the last check gave no row.</summary>
    public const string End = "SELECT @before";

    private const string Start = "SELECT @before WHERE (@value IS NULL AND @nullable) OR ";
    private const string AnyValue = Start + "@value IS NOT NULL";
    private const string Integer = Start + "(typeof(@value) = 'integer' AND @value > @floor AND @value <= @most)";
    private const string Time = Start +
        "(@value >= '0001' AND @value IN (date(@value, '+0 days'), datetime(@value, '+0 days'), strftime('%Y-%m-%d %H:%M:%f', @value, '+0 days')))";

    private readonly Dictionary<IProperty, object> _latestKeys = [];

    /// <summary>Whether the number in the database is the property's value.</summary>
    public static bool IsPlainInteger(IProperty property) =>
        property.GetTypeMapping().Converter is null && TypeOf(property) is var type && (type == typeof(int) || type == typeof(long));

    /// <summary>Null if there is no such check for the property's type.</summary>
    public (string Sql, object Floor, long Most)? CheckFor(IProperty property, object cell)
    {
        var type = TypeOf(property);
        if (property.IsKey())
        {
            // Two tables of a hierarchy may well generate the same key.
            var isInOneTable = property.GetTableColumnMappings().Select(mapping => mapping.Column).Distinct().Count() == 1;
            return isInOneTable && IsPlainInteger(property) ? (Integer, FloorOf(property, cell), type == typeof(int) ? int.MaxValue : long.MaxValue) : null;
        }

        if (property.GetTypeMapping().Converter?.GetType() is { } converter)
        {
            var isPlainEnum = converter.IsGenericType && converter.GetGenericTypeDefinition() == typeof(EnumToNumberConverter<,>);
            return isPlainEnum && converter.GenericTypeArguments[1] == typeof(int) ? (Integer, int.MinValue - 1L, int.MaxValue) : null;
        }

        return Type.GetTypeCode(type) switch
        {
            TypeCode.Int32 => (Integer, int.MinValue - 1L, int.MaxValue),
            TypeCode.Int64 or TypeCode.Boolean or TypeCode.Double or TypeCode.Single or TypeCode.String => (AnyValue, 0, 0),
            TypeCode.DateTime => (Time, 0, 0),
            _ => type == typeof(byte[]) ? (AnyValue, 0, 0) : null,
        };
    }

    private static Type TypeOf(IProperty property) => Nullable.GetUnderlyingType(property.ClrType) ?? property.ClrType;

    // The tracker refuses a key that another of its entities has, so each must be above those that it has and those before it in the save.
    private object FloorOf(IProperty key, object cell)
    {
        var floor = _latestKeys.GetValueOrDefault(key) ?? keys.KeysFedBy(key).Append(key).Max(HighestTracked);
        _latestKeys[key] = cell;
        return floor;
    }

    private long HighestTracked(IProperty key) => tracker.Entries
        .Where(entry => key.DeclaringType.IsAssignableFrom(entry.EntityType))
        .Aggregate(0L, (highest, entry) => Math.Max(highest, entry.GetCurrentValue(key) switch { int number => number, long number => number, _ => 0 }));
}
