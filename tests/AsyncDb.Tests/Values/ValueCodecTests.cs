using System.Globalization;
using AsyncDb.Protocol;
using AsyncDb.Values;
using CsCheck;

namespace AsyncDb.Tests.Values;

public sealed class ValueCodecTests
{
    [Test]
    public void Every_value_comes_back_with_its_type_and_every_bit()
    {
        foreach (var values in RandomValues.Take(RandomValues.Any.Array[0, 5], 4000))
        {
            Assert.That(Exactly(ValueReader.ReadList(Encode(values))), Is.EqualTo(Exactly(values)));
        }
    }

    [Test]
    public void Reading_a_value_in_place_agrees_with_decoding_it()
    {
        var values = RandomValues.Take(RandomValues.Any, 8000).ToArray();
        var bytes = Encode(values);
        var offset = EncodedValue.Skip(bytes, 0);
        foreach (var value in values)
        {
            Assert.That(Exactly(InPlace(new EncodedValue(bytes, offset))), Is.EqualTo(Exactly(value is int number ? (long)number : value)));
            offset = EncodedValue.Skip(bytes, offset);
        }

        Assert.That(offset, Is.EqualTo(bytes.Length));
    }

    [Test]
    public void Text_and_bytes_survive_each_change_of_header([Values(0, 31, 32, 255, 256, 65_535, 65_536)] int length)
    {
        object[] values = [new string('a', length), new byte[length]];
        var bytes = Encode(values);
        var first = EncodedValue.Skip(bytes, 0);

        Assert.That(Exactly(ValueReader.ReadList(bytes)), Is.EqualTo(Exactly(values)));
        Assert.That(Exactly(new[] { InPlace(new(bytes, first)), InPlace(new(bytes, EncodedValue.Skip(bytes, first))) }), Is.EqualTo(Exactly(values)));
    }

    [Test]
    public void A_list_that_is_cut_short_is_never_taken_for_whole()
    {
        foreach (var value in RandomValues.Take(RandomValues.Any, 200))
        {
            var bytes = Encode([value]);
            foreach (var length in new[] { 1, (bytes.Length + 1) / 2, bytes.Length - 1 })
            {
                var error = Assert.Catch(() => ValueReader.ReadList(bytes.AsMemory(..length)));
                Assert.That(ProtocolException.IsMalformedData(error), error.ToString());
            }
        }
    }

    [Test]
    public void Text_is_refused_exactly_when_UTF8_cannot_hold_it()
    {
        foreach (var text in RandomValues.Take(Gen.OneOfConst('a', '\uD83D', '\uDE00').Array[0, 6].Select(letters => new string(letters)), 500))
        {
            var survives = System.Text.Encoding.UTF8.GetString(System.Text.Encoding.UTF8.GetBytes(text)) == text;
            Assert.That(() => Encode([text]), survives ? Throws.Nothing : Throws.TypeOf<RequestException>());
        }
    }

    [Test]
    public void A_list_that_holds_itself_is_refused()
    {
        var loop = new object[1];
        loop[0] = loop;

        Assert.That(() => Encode(loop), Throws.TypeOf<RequestException>().With.Message.Contains("depth"));
    }

    private static byte[] Encode(object[] values)
    {
        var buffer = new FrameBuffer();
        ValueWriter.WriteList(buffer, values);
        return buffer.Written.ToArray();
    }

    private static object InPlace(EncodedValue value) =>
        value.IsNull ? null
        : value.TryGetInt64(out var integer) ? integer
        : value.TryGetDouble(out var real) ? real
        : value.TryGetUtf8(out var text) ? System.Text.Encoding.UTF8.GetString(text)
        : value.TryGetBytes(out var bytes) ? bytes.ToArray()
        : value.TryGetExtension<decimal>(out var exact) ? exact
        : value.TryGetExtension<Guid>(out var guid) ? guid
        : value.TryGetExtension<DateTime>(out var time) ? time
        : value.IsNamed && value.SplitNamed() is var (name, inner) ? new NamedArg(name, inner.Decode())
        : value.Decode();

    /// <summary>Shows what Equals ignores: the type, a decimal's scale, a time's kind or offset, and the sign of zero.</summary>
    private static string Exactly(object value) => $"{value?.GetType()}:" + value switch
    {
        double number => $"{BitConverter.DoubleToInt64Bits(number)}",
        float number => $"{BitConverter.SingleToInt32Bits(number)}",
        decimal number => string.Join('/', decimal.GetBits(number)),
        DateTime time => $"{time.Ticks}/{time.Kind}",
        DateTimeOffset time => $"{time.Ticks}/{time.Offset}",
        TimeOnly time => $"{time.Ticks}",
        byte[] bytes => Convert.ToHexString(bytes),
        NamedArg named => $"{named.Name}={Exactly(named.Value)}",
        TypedArg typed => $"{typed.DatabaseType}={Exactly(typed.Value)}",
        Dictionary<string, object> entries => $"[{string.Join(',', entries.Select(entry => $"{entry.Key}={Exactly(entry.Value)}"))}]",
        Array items => $"[{string.Join(',', items.Cast<object>().Select(Exactly))}]",
        _ => Convert.ToString(value, CultureInfo.InvariantCulture),
    };
}
