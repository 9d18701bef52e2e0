using AsyncDb.Protocol;

namespace AsyncDb.Worker.Requests;

/// <summary>The columns of a result. Keep one for each prepared statement: the same object crosses the pipe only once.</summary>
internal sealed class ColumnSet(string[] names, string[] types)
{
    private static int _made;

    public static ColumnSet None { get; } = new([], []);

    /// <summary>Where the client keeps them, until other columns take that place.</summary>
    public int Slot { get; } = Interlocked.Increment(ref _made) & (Wire.ColumnSlots - 1);

    /// <summary>What an <see cref="AsyncDb.Functions.IRowSink"/> has made of them.</summary>
    public object? Description { get; set; }

    public string[] Names { get; } = names;

    public string[] Types { get; } = types;

    public int Count => Names.Length;

    public void Write(FrameBuffer output)
    {
        output.WriteInt64(Count);
        for (var index = 0; index < Count; index++)
        {
            output.WriteString(Names[index]);
            output.WriteString(Types[index]);
        }
    }
}
