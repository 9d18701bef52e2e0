namespace AsyncDb.Values;

/// <summary>Walks through an encoded list whose values have been checked, without decoding those that it passes.</summary>
internal struct ValueCursor
{
    private long _left;

    public ValueCursor(byte[] list)
    {
        Bytes = list;
        _left = 1;
        _left = Number();
    }

    public byte[] Bytes { get; }

    /// <summary>Where the next value starts.</summary>
    public int Offset { get; private set; }

    public readonly bool IsAtEnd => _left == 0;

    public EncodedValue Next()
    {
        var value = _left-- > 0 ? new EncodedValue(Bytes, Offset) : throw Malformed();
        Offset = EncodedValue.Skip(Bytes, Offset);
        return value;
    }

    public long Number() => Next().TryGetInt64(out var number) ? number : throw Malformed();

    public void Skip(long count)
    {
        for (var left = count >= 0 ? count : throw Malformed(); left > 0; left--)
        {
            Next();
        }
    }

    public object?[] DecodeRest()
    {
        var values = new object?[_left];
        for (var index = 0; index < values.Length; index++)
        {
            values[index] = Next().Decode();
        }

        return values;
    }

    private static RequestException Malformed() =>
        new(new ErrorInfo(ErrorKind.Protocol, Outcome.NotRun, "The client sent a request with malformed arguments.") { IsFatal = true });
}
