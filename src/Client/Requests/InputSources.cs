using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Requests;

/// <summary>The app's input to a request, pulled a chunk at a time on the thread pool.</summary>
internal abstract class InputSource : IDisposable
{
    protected const int ChunkBytes = 60 << 10;

    /// <summary>How many rows or reads it has given.</summary>
    public long Count { get; protected set; }

    /// <summary>Writes lists of arguments, or nothing at the end.</summary>
    public abstract ValueTask FillAsync(FrameBuffer chunk, InputRequest request);

    public virtual void Dispose()
    {
    }
}

/// <summary>The rows of <c>ExecManyAsync</c>.</summary>
internal sealed class RowSource(IEnumerable<object?[]> rows) : InputSource
{
    private IEnumerator<object?[]>? _rows;
    private bool _hasEnded;

    public override ValueTask FillAsync(FrameBuffer chunk, InputRequest request)
    {
        _rows ??= rows.GetEnumerator();
        while (chunk.Length < ChunkBytes && request.WantsInput && !(_hasEnded = _hasEnded || !_rows.MoveNext()))
        {
            Write(chunk, _rows.Current, request.Notifier.Options.MaxMessageBytes);
            Count++;
        }

        return default;
    }

    public override void Dispose()
    {
        _rows?.Dispose();
        base.Dispose();
    }

    private void Write(FrameBuffer chunk, object?[]? row, long maxBytes)
    {
        try
        {
            var start = chunk.Length;
            ValueWriter.WriteList(chunk, row ?? throw RequestException.Usage("It is null."));
            if (chunk.Length - start > maxBytes)
            {
                throw RequestException.Limit($"Its {chunk.Length - start} bytes are more than DbOptions.MaxMessageBytes.");
            }
        }
        catch (RequestException refusal)
        {
            throw new RequestException(refusal.Error with { RowIndex = Count, Message = $"Row {Count + 1} (index {Count}) was refused, so no row was stored. {refusal.Message}" });
        }
    }
}

/// <summary>The bytes of <c>CopyInAsync</c>. The stream stays the app's to close.</summary>
internal sealed class StreamSource(Stream stream, CancellationToken token) : InputSource
{
    private readonly byte[] _buffer = new byte[ChunkBytes];

    public override async ValueTask FillAsync(FrameBuffer chunk, InputRequest request)
    {
        var count = await stream.ReadAsync(_buffer, token).ConfigureAwait(false);
        if (count > 0)
        {
            ValueWriter.WriteList(chunk, [(ReadOnlyMemory<byte>)_buffer.AsMemory(0, count)]);
            Count++;
        }
    }
}
