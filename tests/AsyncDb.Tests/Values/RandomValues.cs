using System.Numerics;
using CsCheck;

namespace AsyncDb.Tests.Values;

/// <summary>Values of every type that crosses the pipe, the same ones on every run.</summary>
internal static class RandomValues
{
    private static readonly Gen<string> Text = Gen.OneOf(Gen.Int[0, 0x7F], Gen.Int[0x80, 0xD7FF], Gen.Int[0xE000, 0x10FFFF]).Array[0, 100]
        .Select(points => string.Concat(points.Select(char.ConvertFromUtf32)));

    private static readonly Gen<DateTime> Time = Gen.Select(
        Gen.Long[TimeSpan.TicksPerDay, DateTime.MaxValue.Ticks - TimeSpan.TicksPerDay],
        Gen.OneOfConst(1, TimeSpan.TicksPerMillisecond, TimeSpan.TicksPerSecond),
        Gen.Enum<DateTimeKind>(),
        (ticks, unit, kind) => new DateTime(ticks - (ticks % unit), kind));

    private static readonly Gen<decimal> Exact = Gen.Select(
        Gen.Int, Gen.Int, Gen.Int, Gen.Bool, Gen.Byte[0, 28], (low, middle, high, isNegative, scale) => new decimal(low, middle, high, isNegative, scale));

    private static readonly (Gen<object> One, Gen<object> Many)[] Types =
    [
        Of(Gen.Bool), Of(Gen.SByte), Of(Gen.Byte), Of(Gen.Short), Of(Gen.UShort), Of(Gen.Int), Of(Gen.UInt), Of(Gen.Long), Of(Gen.Long[-40, 140]), Of(Gen.ULong),
        Of(Gen.OneOf(Gen.Float, Gen.Float.Special)), Of(Gen.OneOf(Gen.Double, Gen.Double.Special)), Of(Exact),
        Of(Gen.Byte.Array[1, 40].Select(bytes => new BigInteger(bytes))), Of(Gen.Char['\0', '\uD7FF']), Of(Gen.Guid), Of(Time),
        Of(Gen.Select(Time, Gen.Int[-840, 840], (time, offset) => new DateTimeOffset(time.Ticks, TimeSpan.FromMinutes(offset)))),
        Of(Time.Select(DateOnly.FromDateTime)), Of(Time.Select(TimeOnly.FromDateTime)), Of(Gen.Long.Select(ticks => new TimeSpan(ticks))),
        (Box(Text), Box(Text.Array[0, 4])), (Box(Gen.Byte.Array[0, 300]), Box(Gen.Byte.Array[0, 4].Array[0, 4])),
    ];

    public static Gen<object> Scalar { get; } = Gen.OneOf([.. Types.Select(type => type.One), Gen.Const(() => (object)null)]);

    public static Gen<object> Any { get; } = Nested(depth: 3);

    public static List<T> Take<T>(Gen<T> values, int count)
    {
        var random = new PCG(1, 20240229);
        return [.. Enumerable.Range(0, count).Select(index => values.Generate(random, null, out _))];
    }

    private static Gen<object> Box<T>(Gen<T> values) => values.Select(value => (object)value);

    private static (Gen<object>, Gen<object>) Of<T>(Gen<T> values)
        where T : struct => (Box(values), Gen.OneOf(Box(values.Array[0, 20]), Box(values.Nullable().Array[0, 20])));

    private static Gen<object> Nested(int depth)
    {
        if (depth == 0)
        {
            return Scalar;
        }

        var inner = Nested(depth - 1);
        return Gen.OneOf(
            Scalar,
            Gen.OneOf([.. Types.Select(type => type.Many)]),
            Box(inner.Array[0, 4]),
            Box(Gen.Select(Text, inner, (name, value) => new NamedArg(name, value))),
            Box(Gen.Select(Text, inner, (type, value) => new TypedArg(value, type))),
            Box(inner.Array[0, 4].Select(values => values.Index().ToDictionary(entry => $"key {entry.Index}", entry => entry.Item))));
    }
}
