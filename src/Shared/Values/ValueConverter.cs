using System.Globalization;
using System.Text;

namespace AsyncDb.Values;

/// <summary>Converts a value to the type asked for, where nothing is lost. The machine's culture and time zone play no part.</summary>
internal static partial class ValueConverter
{
    public static bool TryConvert<T>(object? value, out T result)
    {
        // The runtime lets an int[] pass for a uint[], so an array's type proves nothing here.
        if (value is T same && (typeof(T).IsValueType || value is not (Array or DBNull)))
        {
            result = same;
            return true;
        }

        // SQLite has one integer type, so this is the commonest conversion. Written this way it allocates nothing.
        if (typeof(T) == typeof(int) && value is long wide && wide == (int)wide)
        {
            result = (T)(object)(int)wide;
            return true;
        }

        var converted = TryConvert(value, typeof(T), out var boxed);
        result = converted ? (T)boxed! : default!;
        return converted;
    }

    public static bool TryConvert(object? value, Type target, out object? result)
    {
        if (value is null or DBNull)
        {
            result = null;
            return !target.IsValueType || Nullable.GetUnderlyingType(target) is not null;
        }

        result = Convert(value, Nullable.GetUnderlyingType(target) ?? target);
        return result is not null;
    }

    // Here and in the other parts, null means that the value does not convert.
    private static object? Convert(object value, Type target) => value switch
    {
        _ when value.GetType() == target => value,
        Array array when ElementTypeOf(target) is { } element => ToCollection(array, target, element),
        _ when target.IsInstanceOfType(value) => value,
        _ when target.IsEnum => ToEnum(value, target),
        _ when target == typeof(string) => ToText(value),
        Enum => ToNumber(System.Convert.ChangeType(value, Enum.GetUnderlyingType(value.GetType()), CultureInfo.InvariantCulture), target),
        _ when target == typeof(bool) => ToBoolean(value),
        _ when target == typeof(char) => ToChar(value),
        _ when target == typeof(Guid) => ToGuid(value),
        _ when target == typeof(DateTime) => ToDateTime(value),
        _ when target == typeof(DateTimeOffset) => ToDateTimeOffset(value),
        _ when target == typeof(DateOnly) => ToDateOnly(value),
        _ when target == typeof(TimeOnly) => ToTimeOnly(value),
        _ when target == typeof(TimeSpan) => ToTimeSpan(value),
        Guid guid when target == typeof(byte[]) => guid.ToByteArray(),
        _ => ToNumber(value, target),
    };

    private static string? ToText(object value) => value switch
    {
        bool flag => flag ? "true" : "false",
        char or Guid or Enum => value.ToString(),
        DateTime { Kind: DateTimeKind.Local } => null,
        DateTime or DateTimeOffset or DateOnly or TimeOnly => ((IFormattable)value).ToString("O", CultureInfo.InvariantCulture),
        TimeSpan span => span.ToString("c", CultureInfo.InvariantCulture),
        _ => NumberText(value),
    };

    private static bool? ToBoolean(object value) =>
        value is string text && bool.TryParse(text, out var flag) ? flag
        : ToInteger<byte>(value) is byte bit and <= 1 ? bit == 1
        : null;

    private static char? ToChar(object value) => value switch
    {
        string text => text is [var only] ? only : null,
        bool or float or double or decimal or Half => null,
        _ => ToInteger<ushort>(value) is ushort code ? (char)code : null,
    };

    private static Guid? ToGuid(object value) => value switch
    {
        string text when Guid.TryParse(text, out var guid) => guid,
        byte[] { Length: 16 } bytes => new Guid(bytes),
        byte[] { Length: 32 or 36 or 38 } utf8 => ToGuid(Encoding.UTF8.GetString(utf8)),
        _ => null,
    };

    private static object? ToEnum(object value, Type target)
    {
        if (value is not bool && ToNumber(value, Enum.GetUnderlyingType(target)) is { } number)
        {
            return Enum.ToObject(target, number);
        }

        if (value is not string text)
        {
            return null;
        }

        var members = Enum.GetNames(target);
        var names = Array.ConvertAll(text.Split(',', StringSplitOptions.TrimEntries), label => FindMember(members, label));
        return Array.IndexOf(names, null) < 0 && (names.Length == 1 || target.IsDefined(typeof(FlagsAttribute), inherit: false))
            ? Enum.Parse(target, string.Join(',', names))
            : null;
    }

    // PostgreSQL's labels are usually in_progress where the member is InProgress.
    private static string? FindMember(string[] members, string label)
    {
        static string Fold(string name) => name.Replace("_", "", StringComparison.Ordinal).ToUpperInvariant();

        return Array.IndexOf(members, label) >= 0 ? label
            : Array.FindAll(members, member => Fold(member) == Fold(label)) is [var only] ? only
            : null;
    }
}
