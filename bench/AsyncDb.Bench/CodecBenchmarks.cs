using AsyncDb.Bench.Workloads;
using AsyncDb.Protocol;
using AsyncDb.Results;
using AsyncDb.Values;
using AsyncDb.Worker.Requests;
using BenchmarkDotNet.Attributes;
using MessagePack;

namespace AsyncDb.Bench;

/// <summary>The codec alone, for a row of five values.</summary>
[MemoryDiagnoser]
public class CodecBenchmarks
{
    private const int RowsInChunk = 500;

    private readonly object?[] _row = [123_456L, "item 123456", 30_864.25, 456L, "a note about item number 123456"];
    private readonly FrameBuffer _buffer = new();
    private readonly ResultShape?[] _shapes = new ResultShape?[Wire.ColumnSlots];
    private byte[] _arguments = [];
    private byte[] _chunk = [];

    [GlobalSetup]
    public void Encode()
    {
        EncodeArguments();
        _arguments = _buffer.Written.ToArray();
        _buffer.Clear();
        _buffer.WriteInt64((int)ChunkEnd.Request);
        _buffer.WriteInt64((int)SessionStatus.None);
        _buffer.WriteInt64(0);
        var columns = new ColumnSet(["id", "name", "price", "stock", "note"], ["", "", "", "", ""]);
        _buffer.WriteInt32(columns.Slot);
        columns.Write(_buffer);
        _buffer.WriteInt64(RowsInChunk);
        for (var row = 0; row < RowsInChunk; row++)
        {
            Array.ForEach(_row, value => ValueWriter.Write(_buffer, value));
        }

        _chunk = _buffer.Written.ToArray();
    }

    [Benchmark]
    public int EncodeArguments()
    {
        _buffer.Clear();
        ValueWriter.WriteList(_buffer, _row);
        return _buffer.Length;
    }

    [Benchmark]
    public object?[] DecodeBoxed() => ValueReader.ReadList(_arguments);

    [Benchmark(OperationsPerInvoke = RowsInChunk)]
    public int IndexRow() => ReadChunk().RowCount;

    [Benchmark(OperationsPerInvoke = RowsInChunk)]
    public long IndexAndReadRow()
    {
        var chunk = ReadChunk();
        long sum = 0;
        for (var row = 0; row < chunk.RowCount; row++)
        {
            sum += Items.Sum(chunk[row]);
        }

        return sum;
    }

    private RowChunk ReadChunk()
    {
        var reader = new MessagePackReader(_chunk);
        return RowChunk.Read(ref reader, _shapes, null);
    }
}
