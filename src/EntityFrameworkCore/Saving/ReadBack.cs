using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Metadata;
using Microsoft.EntityFrameworkCore.Storage.ValueConversion;
using Microsoft.EntityFrameworkCore.Update;

namespace AsyncDb.EntityFrameworkCore.Saving;

/// <summary>
/// EF Core undoes a save if it cannot take a value that the database has generated. A batch is committed by then, so it has to
/// ask beforehand, in SQL. A check gives a row if <c>@value</c> is certain to be taken, and <c>@before</c> is the check before it.
/// </summary>
internal sealed class ReadBack(IUpdateAdapter tracker)
{
    /// <summary>Fails the batch if the last check gave no row.</summary>
    public const string End = "SELECT @before";

    private const string Start = "SELECT @before WHERE (@value IS NULL AND @nullable) OR ";
    private const string AnyValue = Start + "@value IS NOT NULL";
    private const string Integer = Start + "(typeof(@value) = 'integer' AND @value BETWEEN @least AND @most)";
    private const string Time = Start +
        "(@value >= '0001' AND @value IN (date(@value, '+0 days'), datetime(@value, '+0 days'), strftime('%Y-%m-%d %H:%M:%f', @value, '+0 days')))";

    private readonly Dictionary<IProperty, long> _highestKeys = [];

    /// <summary>Whether the number in the database is the property's value.</summary>
    public static bool IsPlainInteger(IProperty property) =>
        property.GetTypeMapping().Converter is null && TypeOf(property) is var type && (type == typeof(int) || type == typeof(long));

    /// <summary>Null if there is no such check for the property's type.</summary>
    public (string Sql, long Least, long Most)? CheckFor(IProperty property)
    {
        var type = TypeOf(property);
        if (property.IsKey())
        {
            // The tracker refuses a key that another of its entities has, and two tables of a hierarchy may generate the same one.
            var isInOneTable = property.GetTableColumnMappings().Select(mapping => mapping.Column).Distinct().Count() == 1;
            return isInOneTable && IsPlainInteger(property) && HighestKey(property) is < long.MaxValue and var highest
                ? (Integer, highest + 1, type == typeof(int) ? int.MaxValue : long.MaxValue)
                : null;
        }

        if (property.GetTypeMapping().Converter?.GetType() is { } converter)
        {
            var isPlainEnum = converter.IsGenericType && converter.GetGenericTypeDefinition() == typeof(EnumToNumberConverter<,>);
            return isPlainEnum && converter.GenericTypeArguments[1] == typeof(int) ? (Integer, int.MinValue, int.MaxValue) : null;
        }

        return Type.GetTypeCode(type) switch
        {
            TypeCode.Int32 => (Integer, int.MinValue, int.MaxValue),
            TypeCode.Int64 or TypeCode.Boolean or TypeCode.Double or TypeCode.Single or TypeCode.String => (AnyValue, 0, 0),
            TypeCode.DateTime => (Time, 0, 0),
            _ => type == typeof(byte[]) ? (AnyValue, 0, 0) : null,
        };
    }

    private static Type TypeOf(IProperty property) => Nullable.GetUnderlyingType(property.ClrType) ?? property.ClrType;

    private long HighestKey(IProperty key)
    {
        if (!_highestKeys.TryGetValue(key, out var highest))
        {
            foreach (var entry in tracker.Entries.Where(entry => key.DeclaringType.IsAssignableFrom(entry.EntityType)))
            {
                highest = Math.Max(highest, entry.GetCurrentValue(key) switch { int number => number, long number => number, _ => 0 });
            }

            _highestKeys[key] = highest;
        }

        return highest;
    }
}
