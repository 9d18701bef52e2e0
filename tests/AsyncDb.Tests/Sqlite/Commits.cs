using System.Buffers.Binary;

namespace AsyncDb.Tests.SqliteOnly;

/// <summary>Counts a database's commits from its files. In WAL mode checkpoints must be off.</summary>
internal static class Commits
{
    private const int ChangeCounterAt = 24;
    private const int WalHeaderBytes = 32;
    private const int FrameHeaderBytes = 24;

    public static int Count(string path) => File.Exists($"{path}-wal") ? InWal(Read($"{path}-wal")) : Number(Read(path), ChangeCounterAt);

    private static int InWal(byte[] wal)
    {
        var commits = 0;
        for (var frame = WalHeaderBytes; frame < wal.Length; frame += FrameHeaderBytes + Number(wal, 8))
        {
            // Only the last frame of a commit holds the size of the database.
            commits += Number(wal, frame + 4) == 0 ? 0 : 1;
        }

        return commits;
    }

    private static int Number(byte[] bytes, int offset) => BinaryPrimitives.ReadInt32BigEndian(bytes.AsSpan(offset));

    private static byte[] Read(string path)
    {
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite);
        var bytes = new byte[file.Length];
        file.ReadExactly(bytes);
        return bytes;
    }
}
