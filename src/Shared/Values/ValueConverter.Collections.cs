using System.Collections;
using System.Numerics;
using System.Reflection;
using System.Runtime.CompilerServices;

namespace AsyncDb.Values;

// Arrays to arrays, lists and their interfaces, element by element.
internal static partial class ValueConverter
{
    private static Type? ElementTypeOf(Type target)
    {
        if (!target.IsConstructedGenericType)
        {
            return target.IsSZArray ? target.GetElementType() : null;
        }

        var open = target.GetGenericTypeDefinition();
        return open == typeof(List<>) || open == typeof(IReadOnlyList<>) || open == typeof(IReadOnlyCollection<>)
            || open == typeof(IList<>) || open == typeof(ICollection<>) || open == typeof(IEnumerable<>)
            ? target.GenericTypeArguments[0]
            : null;
    }

    private static IList? ToCollection(Array source, Type target, Type element)
    {
        if (!source.GetType().IsSZArray)
        {
            return null;
        }

        if (target.IsInterface && source.GetType().GetElementType() == element)
        {
            return source;
        }

        var items = target.IsArray ? Array.CreateInstanceFromArrayType(target, source.Length)
            : target.IsInterface ? NewArray(element, source.Length)
            : NewList(target);
        for (var i = 0; items is not null && i < source.Length; i++)
        {
            if (!TryConvert(source.GetValue(i), element, out var item))
            {
                return null;
            }

            if (items.IsFixedSize)
            {
                items[i] = item;
            }
            else
            {
                items.Add(item);
            }
        }

        return items;
    }

    // Asking the open type for its constructor is what makes the trimmer keep it for every List<T>.
    private static IList NewList(Type listType) =>
        (IList)((ConstructorInfo)listType.GetMemberWithSameMetadataDefinitionAs(typeof(List<>).GetConstructor(Type.EmptyTypes)!)).Invoke(null);

    private static Array? NewArray(Type element, int length)
    {
        if (RuntimeFeature.IsDynamicCodeSupported)
        {
            return Array.CreateInstance(element, length);
        }

        return Array.Find(CompiledArrays.Types, type => type.GetElementType() == element) is { } arrayType
            ? Array.CreateInstanceFromArrayType(arrayType, length)
            : null;
    }

    /// <summary>Native AOT has only the array types that some code names.</summary>
    private static class CompiledArrays
    {
        public static readonly Type[] Types =
        [
            typeof(object[]), typeof(string[]), typeof(byte[][]), typeof(bool[]), typeof(bool?[]), typeof(char[]), typeof(char?[]),
            typeof(sbyte[]), typeof(sbyte?[]), typeof(byte[]), typeof(byte?[]), typeof(short[]), typeof(short?[]),
            typeof(ushort[]), typeof(ushort?[]), typeof(int[]), typeof(int?[]), typeof(uint[]), typeof(uint?[]),
            typeof(long[]), typeof(long?[]), typeof(ulong[]), typeof(ulong?[]), typeof(nint[]), typeof(nint?[]),
            typeof(nuint[]), typeof(nuint?[]), typeof(Int128[]), typeof(Int128?[]), typeof(UInt128[]), typeof(UInt128?[]),
            typeof(BigInteger[]), typeof(BigInteger?[]), typeof(Half[]), typeof(Half?[]), typeof(float[]), typeof(float?[]),
            typeof(double[]), typeof(double?[]), typeof(decimal[]), typeof(decimal?[]), typeof(Guid[]), typeof(Guid?[]),
            typeof(DateTime[]), typeof(DateTime?[]), typeof(DateTimeOffset[]), typeof(DateTimeOffset?[]), typeof(DateOnly[]),
            typeof(DateOnly?[]), typeof(TimeOnly[]), typeof(TimeOnly?[]), typeof(TimeSpan[]), typeof(TimeSpan?[]),
        ];
    }
}
