using System.Buffers.Binary;
using System.Numerics;
using AsyncDb.Names;
using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Sessions;
using AsyncDb.Tests.Support;
using AsyncDb.Values;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Loop;
using AsyncDb.Worker.Requests;
using MessagePack;

namespace AsyncDb.Tests.Faults;

/// <summary>A decoder may accept damaged bytes or call them malformed. Any other exception would end its process.</summary>
[Category("Fuzz")]
public class DecoderFuzzTests
{
    private static readonly object[] Values =
    [
        null, true, 7, -3L, long.MinValue, (byte)1, (short)-2, uint.MaxValue, ulong.MaxValue, 1.5, 2.5f, -12.50m, 'x', "", "héllo", new string('s', 40),
        new byte[] { 1, 2, 3 }, Guid.Parse("01234567-89ab-cdef-0123-456789abcdef"), new DateTime(2024, 2, 29, 12, 0, 0, DateTimeKind.Utc),
        new DateTimeOffset(2024, 2, 29, 12, 0, 0, TimeSpan.FromHours(2)), new DateOnly(2024, 2, 29), new TimeOnly(12, 30), TimeSpan.FromDays(-1),
        BigInteger.Pow(10, 30), new[] { 1, 2 }, new int?[] { 1, null }, new[] { "a", null }, new object[] { 1, new object[] { "deep", new[] { 2.0 } } },
        new NamedArg("name", 1), new TypedArg("{}", "jsonb"), new Dictionary<string, object> { ["a"] = 1, ["b"] = new[] { Guid.Empty } },
    ];

    [Test]
    public void A_damaged_value_is_refused_or_can_be_read_in_every_way()
    {
        var samples = Array.ConvertAll(Values, value => Frames.Encode(output => ValueWriter.Write(output, value)));
        var mutator = new Mutator(seed: 11);
        Fuzz(_ => mutator.Next(samples), (bytes, _) =>
        {
            var reader = new MessagePackReader(bytes);
            ValueReader.Read(ref reader);
            var end = reader.Consumed;
            return () => ReadInEveryWay(EncodedValue.Skip(bytes, 0) == end ? new EncodedValue(bytes, 0) : throw new InvalidDataException("Skip and Read disagree."));
        });
    }

    [Test]
    public void Damaged_requests_are_refused_or_can_be_read_by_the_session()
    {
        byte[][] frames =
        [
            Frames.ClientHello,
            Frames.Connect(),
            Frames.Request(FrameType.Exec, 2, "select ?, ?", Frames.List(Values[..17]), slot: 1),
            Frames.Request(FrameType.Exec, 3, null, Frames.List(new NamedArg("a", 1), new NamedArg("b", "two")), slot: 1),
            Frames.Of(FrameType.Credit, 3, output => output.WriteInt64(1 << 20)),
            Frames.Request(FrameType.ExecMany, 4, "insert into t values (?)", slot: -1),
            Frames.Of(FrameType.Input, 4, output => output.WriteRaw([0, .. Frames.List(1, "a"), .. Frames.List(Values[^4..])])),
            Frames.Of(FrameType.Input, 4, output => output.WriteInt64(Frames.List(2, "b").Length)),
            Frames.Of(FrameType.Part, 1, output => output.WriteRaw(Frames.List(2, "b"))),
            Frames.Of(FrameType.Serve, 1),
            Frames.Of(FrameType.Cancel, 4, output => output.WriteInt64((int)StopMode.Cancel)),
            Frames.Request(FrameType.Close, 5, ""),
        ];
        Fuzz(Damage(frames, seed: 12), (bytes, input) =>
        {
            var listener = new RequestReader();
            Feed(new RequestDecoder(listener).Frames, bytes, input);
            return listener.ReadAll;
        });
    }

    [Test]
    public void Damaged_replies_are_refused_or_can_be_read_by_the_app()
    {
        var large = Frames.Encode(output => ValueWriter.Write(output, "in parts"));
        byte[][] frames =
        [
            Frames.WorkerHello,
            Frames.Value(1, true),
            Frames.Of(FrameType.Horizon, 4),
            Frames.Rows(2, ChunkEnd.Nothing, ["a", "b"], 2, 1L, "one", 2.5, null),
            Frames.Rows(2, ChunkEnd.Statement, null, 1, Values[16], Values[11]),
            Frames.Rows(2, ChunkEnd.Request, ["c"], 2, Values[18], Values[25]),
            Frames.Of(FrameType.Event, 3, output => output.WriteRaw(Frames.List(1, "event"))),
            Frames.Of(FrameType.Log, 2, output => output.WriteString("a line")),
            Frames.Of(FrameType.CancelDeferred, 5),
            Frames.Value(3, Values[^1]),
            Frames.Of(FrameType.Part, large.Length, output => output.WriteRaw(large)),
            Frames.Rows(4, ChunkEnd.Nothing, ["d"], 1),
            Frames.Error(4, new ErrorInfo(ErrorKind.Database, Outcome.Failed, "refused") { SqlState = "23505", RowIndex = 1 }),
            Frames.Of(FrameType.Taken, 5),
            Frames.Of(FrameType.Dropped, 5),
        ];
        Fuzz(Damage(frames, seed: 13), new ClientWithoutWorker().Receive);
    }

    /// <summary><paramref name="decode"/> may refuse its input. What it returns uses the decoded data, and may not.</summary>
    private static void Fuzz(Func<int, byte[]> next, Func<byte[], int, Action> decode)
    {
        var (count, accepted) = (Mutator.InputCount(), 0);
        for (var input = 0; input < count; input++)
        {
            var bytes = next(input);
            using var bound = new AllocationBound(input);
            Action use = null;
            try
            {
                use = decode(bytes, input);
                use();
                accepted++;
            }
            catch (Exception error)
            {
                if (use is not null || !ProtocolException.IsMalformedData(error))
                {
                    Assert.Fail($"Input {input}, {Convert.ToHexString(bytes)}: {error}");
                }
            }
        }

        TestContext.Out.WriteLine($"{count} inputs, {accepted} accepted");
        Assert.That(accepted, Is.InRange(count / 20, count - (count / 20)), "the inputs should fall on both sides");
    }

    /// <summary>Damages the whole conversation or, since that mostly breaks a length, the inside of one frame.</summary>
    private static Func<int, byte[]> Damage(byte[][] frames, int seed)
    {
        var (mutator, random) = (new Mutator(seed), new Random(seed));
        byte[][] whole = [[.. frames.SelectMany(frame => frame)]];
        return input =>
        {
            if (input % 3 == 0)
            {
                return mutator.Next(whole);
            }

            var index = random.Next(frames.Length);
            var start = frames.Take(index).Sum(frame => frame.Length);
            var body = mutator.Next([frames[index][sizeof(int)..]]);
            byte[] bytes = [.. whole[0].AsSpan(0, start + sizeof(int)), .. body, .. whole[0].AsSpan(start + frames[index].Length)];
            BinaryPrimitives.WriteInt32LittleEndian(bytes.AsSpan(start), body.Length);
            return bytes;
        };
    }

    /// <summary>In two parts, as a pipe may deliver them.</summary>
    private static void Feed(FrameReader reader, byte[] bytes, int input)
    {
        try
        {
            var cut = input % (bytes.Length + 1);
            foreach (var (start, length) in (ReadOnlySpan<(int, int)>)[(0, cut), (cut, bytes.Length - cut)])
            {
                if (length > 0)
                {
                    bytes.AsSpan(start, length).CopyTo(reader.GetSpace());
                    reader.Accept(length);
                }
            }
        }
        finally
        {
            reader.Release();
        }
    }

    private static void ReadInEveryWay(EncodedValue value)
    {
        _ = (value.Decode(), value.TryGetInt64(out _), value.TryGetDouble(out _), value.TryGetUtf8(out _), value.TryGetBytes(out _));
        _ = (value.TryGetExtension<decimal>(out _), value.TryGetExtension<Guid>(out _), value.TryGetExtension<DateTime>(out _));
        if (value.IsNamed)
        {
            ReadInEveryWay(value.SplitNamed().Value);
        }
    }

    private sealed class RequestReader : IRequestListener
    {
        private readonly List<(Parts Parts, bool IsInput)> _lists = [];

        public void OnRequest(int session, WorkerRequest request) =>
            _lists.Add((request.Upload ?? Parts.Of(request.Type == FrameType.Connect ? Frames.List() : request.Payload), false));

        public void OnInput(int session, long id, Parts chunk) => _lists.Add((chunk, true));

        public void OnCancel(int session, long id, StopMode mode)
        {
        }

        public void OnCredit(int session, long id, long credit)
        {
        }

        public void OnLastPart()
        {
        }

        public void OnServe(int session, bool takesShared)
        {
        }

        public void OnAbort(int session)
        {
        }

        public void ReadAll()
        {
            foreach (var (bytes, isInput) in _lists.Where(list => list.Parts.IsWhole).Select(list => (list.Parts.Bytes, list.IsInput)))
            {
                for (var offset = 0; offset < bytes.Length; offset = isInput ? offset : bytes.Length)
                {
                    var count = ValueReader.ReadList(bytes.AsMemory(offset..)).Length;
                    var arguments = new Arguments();
                    Arguments.StyleOf(bytes, offset);
                    offset = arguments.Load(bytes, offset);
                    for (var slot = 0; slot < count; slot++)
                    {
                        ReadInEveryWay(arguments[slot]);
                    }
                }
            }
        }
    }

    /// <summary>Links that never start their worker, so that their reader can be fed by hand.</summary>
    private sealed class ClientWithoutWorker : IRequestSupervisor
    {
        private static readonly Caller Site = new("", 0);
        private static readonly DatabaseName Name = DatabaseName.Parse("sqlite::memory:");

        private readonly Notifier _notifier = new(new DbOptions { MaxMessageBytes = 1 << 10 }, "sqlite::memory:");

        public Action Receive(byte[] bytes, int input)
        {
            var exec = new ExecRequest("select 1; select 2", _notifier, Site) { Supervisor = this };
            var value = new ValueRequest<object>(FrameType.AppFunction, "", _notifier, Site) { Supervisor = this };
            var stream = new StreamRequest(FrameType.Exec, "select 3", _notifier, Site) { Supervisor = this };
            var ahead = new ExecRequest("select 4", _notifier, Site) { Supervisor = this };
            var result = exec.AsTask(default);
            _ = (value.AsTask(default), ahead.AsTask(default));
            var worker = new WorkerLink(_notifier, isShared: true);
            var link = new SessionLink(worker, Site);
            link.Prepare(Name);
            Array.ForEach((Request[])[exec, value, stream], link.Submit);
            new SharedQueueLink(worker).Submit(ahead);
            try
            {
                Feed(new LinkReader(worker, new LinkLifetime(worker), new WorkerLauncher(null)).Frames, bytes, input);
            }
            finally
            {
                worker.Close();
            }

            return () =>
            {
                for (var next = result.IsCompletedSuccessfully ? result.Result : null; next is not null; next = next.Next)
                {
                    ReadAll(next.Rows);
                }

                while (stream.TryRead(out var chunk, out _))
                {
                    ReadAll(Enumerable.Range(0, chunk.RowCount).Select(row => chunk[row]));
                }
            };
        }

        // Errors are kept from the tasks, where nobody would look at them.
        public bool TakeOver(Request request, ErrorInfo error, SessionStatus status) => error is not null;

        private static void ReadAll(IEnumerable<DbRow> rows)
        {
            foreach (var row in rows)
            {
                for (var column = 0; column < row.Count; column++)
                {
                    ReadInEveryWay(row.Cell(column));
                }
            }
        }
    }
}
