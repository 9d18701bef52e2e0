using System.Numerics;

namespace AsyncDb.Values;

/// <summary>The array types that cross the pipe, spelled out so that Native AOT has every one of them.</summary>
internal static class ArrayTypes
{
    // In the order of ValueTag.
    private static readonly Type[] Plain =
    [
        typeof(object[]), typeof(bool[]), typeof(sbyte[]), typeof(byte[]), typeof(short[]), typeof(ushort[]), typeof(int[]),
        typeof(uint[]), typeof(long[]), typeof(ulong[]), typeof(float[]), typeof(double[]), typeof(string[]), typeof(byte[][]),
        typeof(char[]), typeof(decimal[]), typeof(BigInteger[]), typeof(Guid[]), typeof(DateTime[]), typeof(DateTimeOffset[]),
        typeof(DateOnly[]), typeof(TimeOnly[]), typeof(TimeSpan[]),
    ];

    private static readonly Type[] WithNulls =
    [
        typeof(object[]), typeof(bool?[]), typeof(sbyte?[]), typeof(byte?[]), typeof(short?[]), typeof(ushort?[]), typeof(int?[]),
        typeof(uint?[]), typeof(long?[]), typeof(ulong?[]), typeof(float?[]), typeof(double?[]), typeof(string[]), typeof(byte[][]),
        typeof(char?[]), typeof(decimal?[]), typeof(BigInteger?[]), typeof(Guid?[]), typeof(DateTime?[]), typeof(DateTimeOffset?[]),
        typeof(DateOnly?[]), typeof(TimeOnly?[]), typeof(TimeSpan?[]),
    ];

    public static Type? Find(ValueTag tag)
    {
        var index = (int)(tag & ~ValueTag.Nullable);
        return (uint)index >= Plain.Length ? null : tag.HasFlag(ValueTag.Nullable) ? WithNulls[index] : Plain[index];
    }

    /// <summary>The tag for an array of <paramref name="element"/>; <see cref="ValueTag.Object"/> where none fits.</summary>
    public static ValueTag TagOf(Type element)
    {
        var underlying = Nullable.GetUnderlyingType(element);
        var type = underlying ?? element;
        type = type.IsEnum ? Enum.GetUnderlyingType(type) : type;
        var index = Array.FindIndex(Plain, array => array.GetElementType() == type);
        return index < 0 ? ValueTag.Object : (ValueTag)index | (underlying is null ? 0 : ValueTag.Nullable);
    }
}
