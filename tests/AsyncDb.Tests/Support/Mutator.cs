using System.Globalization;

namespace AsyncDb.Tests.Support;

/// <summary>Makes damaged copies of good inputs. The same seed gives the same inputs.</summary>
internal sealed class Mutator(int seed)
{
    private const int MostEdits = 4;

    // The edges of lengths and counts, and MessagePack's 32-bit headers.
    private static readonly byte[][] ByteTokens =
    [
        [0x00], [0x7F], [0x80], [0xC0], [0xC1], [0xFF], [0xFF, 0xFF], [0, 0, 0, 0], [0x7F, 0xFF, 0xFF, 0xFF], [0xFF, 0xFF, 0xFF, 0x7F],
        [0x80, 0, 0, 0], [0xFF, 0xFF, 0xFF, 0xFF], [0xC6, 0x7F, 0xFF, 0xFF, 0xFF], [0xC9, 0x7F, 0xFF, 0xFF, 0xFF],
        [0xDB, 0x7F, 0xFF, 0xFF, 0xFF], [0xDD, 0x7F, 0xFF, 0xFF, 0xFF], [0xDF, 0x7F, 0xFF, 0xFF, 0xFF], [0x91, 0x91, 0x91, 0x91],
    ];

    private static readonly char[][] TextTokens =
    [
        .. "'\"`;:=,.?&#@%$/\\[]()-+*e09 \t\r\n\0\u00A0\u00E9\u0130\uFEFF\uD800".Select(c => new[] { c }),
        .. new[] { "''", "--", "/*", "*/", "$$", "://", "%00", "%FF", "%2F", "99999999999999999999", "\U0001F600" }.Select(text => text.ToCharArray()),
    ];

    private readonly Random _random = new(seed);

    /// <summary>How many inputs a fuzz test tries: ASYNCDB_FUZZ_INPUTS where that is set.</summary>
    public static int InputCount(int quick = 20_000) =>
        Environment.GetEnvironmentVariable("ASYNCDB_FUZZ_INPUTS") is { Length: > 0 } count ? int.Parse(count, CultureInfo.InvariantCulture) : quick;

    /// <summary>One of the samples, with a few random edits.</summary>
    public byte[] Next(IReadOnlyList<byte[]> samples) =>
        Mutate(Pick(samples), Pick(samples), ByteTokens, value => (byte)(_random.Next(2) == 0 ? value ^ (1 << _random.Next(8)) : _random.Next(256)));

    /// <summary>One of the samples, with a few random edits.</summary>
    public string Next(IReadOnlyList<string> samples) =>
        new(Mutate(Pick(samples).ToCharArray(), Pick(samples).ToCharArray(), TextTokens, value => (char)(value ^ (1 << _random.Next(8)))));

    private T[] Mutate<T>(T[] input, T[] donor, T[][] tokens, Func<T, T> change)
    {
        for (var edits = _random.Next(1, MostEdits + 1); edits > 0; edits--)
        {
            var (start, end) = Slice(input.Length);
            var (donorStart, donorEnd) = Slice(donor.Length);
            var token = Pick(tokens);
            input = _random.Next(8) switch
            {
                0 => [.. input[..start], .. input[end..]],
                1 => [.. input[..end], .. input[start..]],
                2 => [.. input[..start], .. token, .. input[start..]],
                3 => [.. input[..start], .. token, .. input.Skip(start + token.Length)],
                4 => [.. input[..start], .. donor[donorStart..donorEnd], .. input[end..]],
                5 => [.. input[..start], .. donor[donorStart..]],
                6 when start < input.Length => [.. input[..start], change(input[start]), .. input[(start + 1)..]],
                _ => input[..end],
            };
        }

        return input;
    }

    private (int Start, int End) Slice(int length)
    {
        var start = _random.Next(length + 1);
        return (start, Math.Min(length, start + _random.Next(1, 17)));
    }

    private T Pick<T>(IReadOnlyList<T> items) => items[_random.Next(items.Count)];
}
