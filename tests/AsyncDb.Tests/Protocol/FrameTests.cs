using System.Buffers;
using AsyncDb.Protocol;
using MessagePack;

namespace AsyncDb.Tests.Protocol;

public sealed class FrameTests
{
    [Test]
    public void Frames_are_the_same_wherever_their_bytes_are_split()
    {
        var (frames, bytes, ends) = Make(new Random(1), count: 12, maxBody: 40);
        for (var cut = 1; cut < bytes.Length; cut++)
        {
            var receiver = new Receiver();
            receiver.Feed(bytes.AsSpan(0, cut));
            Assert.That((receiver.Frames.Count, receiver.Reader.IsMidFrame), Is.EqualTo((ends.Count(end => end <= cut), !ends.Contains(cut))), $"cut at {cut}");

            receiver.Feed(bytes.AsSpan(cut));
            Assert.That(receiver.Frames, Is.EqualTo(frames), $"cut at {cut}");
        }
    }

    [TestCase(2000, 10, 1)]
    [TestCase(60_000, 10, 50_000)]
    [TestCase(300, 3000, 100)]
    [TestCase(10, 600_000, 70_000)]
    public void Frames_are_the_same_in_pieces_of_any_size(int count, int maxBody, int maxPiece)
    {
        var random = new Random(count);
        var (frames, bytes, _) = Make(random, count, maxBody);
        var receiver = new Receiver();
        for (int start = 0, length; start < bytes.Length; start += length)
        {
            length = Math.Min(random.Next(1, maxPiece + 1), bytes.Length - start);
            receiver.Feed(bytes.AsSpan(start, length));
        }

        Assert.That(receiver.Frames.SequenceEqual(frames));
        Assert.That(receiver.Reader.IsMidFrame, Is.False);
    }

    [Test]
    public void A_frame_past_the_limit_is_refused_from_its_header_alone()
    {
        var receiver = new Receiver();
        receiver.Reader.MaxFrameBytes = 1000;

        Assert.That(() => receiver.Feed([0xE9, 0x03, 0, 0]), Throws.TypeOf<ProtocolException>().With.Message.Contains("1001 bytes"));
    }

    [Test]
    public void A_greeting_of_another_version_names_both_versions()
    {
        var buffer = new FrameBuffer();
        Wire.WriteHello(buffer, FrameType.WorkerHello, Wire.Version + 1);
        var reader = new FrameReader((FrameType type, long version, ref MessagePackReader body) => Wire.CheckHello(FrameType.WorkerHello, type, version, ref body));
        buffer.Written.CopyTo(reader.GetSpace());

        Assert.That(
            () => reader.Accept(buffer.Length),
            Throws.TypeOf<ProtocolException>().With.Message.Contains($"version {Wire.Version + 1}, and this side speaks version {Wire.Version}"));
    }

    private static (List<Frame> Frames, byte[] Bytes, List<int> Ends) Make(Random random, int count, int maxBody)
    {
        var (frames, buffer, ends) = (new List<Frame>(), new FrameBuffer(), new List<int>());
        for (var index = 0; index < count; index++)
        {
            var body = new byte[random.Next(maxBody)];
            random.NextBytes(body);
            frames.Add(new Frame(random.GetItems([FrameType.Cancel, FrameType.Exec, FrameType.Rows], 1)[0], random.NextInt64() >> random.Next(64), Convert.ToHexString(body)));

            var start = buffer.BeginFrame(frames[^1].Type, frames[^1].Number);
            buffer.WriteRaw(body);
            buffer.EndFrame(start);
            ends.Add(buffer.Length);
        }

        return (frames, buffer.Written.ToArray(), ends);
    }

    private sealed record Frame(FrameType Type, long Number, string Body);

    private sealed class Receiver
    {
        public Receiver() => Reader = new FrameReader(OnFrame) { MaxFrameBytes = Wire.MaxMessageBytes };

        public FrameReader Reader { get; }

        public List<Frame> Frames { get; } = [];

        public void Feed(ReadOnlySpan<byte> bytes)
        {
            while (!bytes.IsEmpty)
            {
                var space = Reader.GetSpace();
                var count = Math.Min(space.Length, bytes.Length);
                bytes[..count].CopyTo(space);
                Reader.Accept(count);
                bytes = bytes[count..];
            }
        }

        private void OnFrame(FrameType type, long number, ref MessagePackReader body) =>
            Frames.Add(new Frame(type, number, Convert.ToHexString(body.Sequence.Slice(body.Position).ToArray())));
    }
}
