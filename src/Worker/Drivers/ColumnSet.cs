using AsyncDb.Protocol;

namespace AsyncDb.Worker.Drivers;

/// <summary>The columns of a result. Keep one for each prepared statement: the same object crosses the pipe only once.</summary>
internal sealed class ColumnSet(string[] names, string[] types)
{
    public static ColumnSet None { get; } = new([], []);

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
