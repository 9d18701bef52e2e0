using System.Collections.Immutable;
using System.Numerics;
using System.Text;
using System.Text.Json.Serialization;
using AsyncDb.Tests.Behaviour;

namespace AsyncDb.Tests.Transactions;

/// <summary>The app's own types, as arguments and results of functions.</summary>
internal sealed class SerializerTests
{
    private DbHandle _db;
    private DbHandle _own;

    [OneTimeSetUp]
    public void Open()
    {
        _db = DbHandle.Open("sqlite::memory:");
        _own = DbHandle.Open("sqlite::memory:", new() { FunctionSerializer = typeof(NamesOnly) });
    }

    [OneTimeTearDown]
    public async Task Close()
    {
        await _db.DisposeAsync();
        await _own.DisposeAsync();
    }

    [Test]
    public async Task Values_come_back_as_they_went()
    {
        await AssertEchoed(new Animal("é😀"));
        await AssertEchoed((1, "a", double.NaN, 1.10m, new DateTime(2024, 1, 2, 3, 4, 5, DateTimeKind.Utc)));
        await AssertEchoed<(int, int)?>((1, 2));
        await AssertEchoed<Animal>(null);
        await AssertEchoed<List<Animal>>([]);
        await AssertEchoed<Animal[]>([new("a"), null]);
        await AssertEchoed<IReadOnlyList<Animal>>([new("a")]);
        await AssertEchoed<HashSet<int>>([1, 2]);
        await AssertEchoed(new Dictionary<string, int> { ["a"] = 1 });
        await AssertEchoed(new Dictionary<int, Animal> { [1] = new("a") });
        await AssertEchoed<Shape>(new Circle(2));
        Assert.That(await _db.FuncAsync<string>(Names, [1, new Animal("a"), new Animal("b")]), Is.EqualTo("1ab"));

        static string Names(WorkerContext _, int first, params Animal[] rest) => first + string.Concat(rest.Select(animal => animal.Name));
    }

    [Test]
    public async Task A_value_that_would_change_on_its_way_is_refused()
    {
        await AssertRefused<Animal>(new Dog("a", 3), "Dog");
        await AssertRefused<List<Animal>>([new Dog("a", 3)], "Dog");
        await AssertRefused(new Counter().Raised(), "setter");
        await AssertRefused(new Stack<int>([1, 2]), "as it is");
        await AssertRefused((1, (object)2L), "Object");
        await AssertRefused((1, BigInteger.One), "as it is");
        await AssertRefused(new Animal("\ud800"), "surrogate");
        await AssertRefused<List<string>>(["\ud800"], "surrogate");
    }

    [Test]
    public async Task A_result_is_built_as_the_function_declares_it()
    {
        Assert.That(await _db.FuncAsync<object>(() => new Dog("a", 3)), Is.EqualTo(new Dog("a", 3)));
        Assert.That(await _db.FuncAsync<Animal>(async () => await Task.FromResult(new Dog("a", 3))), Is.EqualTo(new Dog("a", 3)));
        Assert.That(await _db.FuncAsync<IReadOnlyDictionary<string, int>>(() => new Dictionary<string, int> { ["a"] = 1 }), Has.Count.EqualTo(1));
        await _db.FuncAsync<Circle>(() => new Animal("a")).Fails(ErrorKind.Usage, Outcome.Unknown, "Circle");
        await _db.FuncAsync<int>((Circle circle) => circle.Radius, [new Animal("a")]).Fails(ErrorKind.Usage, Outcome.NotRun, "Argument 1");
    }

    [Test]
    public async Task What_can_travel_plainly_never_meets_the_serializer()
    {
        var plain = await _own.FuncAsync<Dictionary<string, object>>(() => new Dictionary<string, long> { ["a"] = 1 });

        Assert.That(plain["a"], Is.TypeOf<long>());
        Assert.That(await _own.FuncAsync<object>(() => new SortedList<string, int> { ["a"] = 1 }), Is.TypeOf<Dictionary<string, object>>());
        Assert.That(await _own.FuncAsync<int[]>(() => ImmutableArray.Create(1, 2)), Is.EqualTo([1, 2]));
        Assert.That(await _own.FuncAsync<IEnumerable<int>>(() => ImmutableList.Create(1, 2)), Is.EqualTo([1, 2]));
        Assert.That(await _own.FuncAsync<int>((IReadOnlyList<DayOfWeek> days) => days.Count, [new List<DayOfWeek> { 0 }]), Is.EqualTo(1));
        Assert.That(await _own.FuncAsync<List<int[]>>((List<int[]> rows) => rows, [new List<int[]> { new int[1] }]), Has.Count.EqualTo(1));
    }

    [Test]
    public async Task The_apps_serializer_works_on_both_sides_and_its_errors_are_reported()
    {
        Assert.That(await _own.FuncAsync<Animal>(Echo<Animal>, [new Animal("a")]), Is.EqualTo(new Animal("a!!")));
        Assert.That(await _own.FuncInTransactionAsync<Animal>((WorkerTransaction _, Animal one) => one, [new Animal("a")]), Is.EqualTo(new Animal("a!!")));
        await _own.FuncAsync<Circle>(Echo<Circle>, [new Circle(1)]).Fails(ErrorKind.Usage, Outcome.NotRun, "InvalidCastException");
        await _own.FuncAsync<Dog>(Echo<Dog>, [new Dog("a", 1)]).Fails(ErrorKind.Usage, Outcome.NotRun, "gave Animal");
        await _own.FuncAsync<Dog>(() => new Dog("a", 1)).Fails(ErrorKind.Usage, Outcome.Unknown, "gave Animal");
    }

    [Test]
    public async Task Disposal_waits_for_results_that_are_still_being_built()
    {
        Task<Animal> request;
        Animal heard = null;
        await using (var db = DbHandle.Open("sqlite::memory:"))
        {
            request = db.FuncAsync<Animal>(() => new Animal("a"));
            db.Func<Animal>(() => new Animal("b"), [], reply => heard = reply.Value);
        }

        Assert.That((request.IsCompletedSuccessfully, heard), Is.EqualTo((true, new Animal("b"))));
    }

    [Test]
    public void A_type_that_is_no_serializer_is_refused([Values(typeof(string), typeof(IFunctionSerializer))] Type type) => Assert.That(
        () => DbHandle.Open("sqlite::memory:", new() { FunctionSerializer = type }),
        Throws.ArgumentException.With.Message.Contains("FunctionSerializer"));

    private static T Echo<T>(T value) => value;

    private async Task AssertEchoed<T>(T value) => Assert.That(await _db.FuncAsync<T>(Echo<T>, [value]), Is.EqualTo(value));

    private Task<AsyncDbException> AssertRefused<T>(T value, string saying) =>
        _db.FuncAsync<T>(Echo<T>, [value]).Fails(ErrorKind.Usage, Outcome.NotRun, saying);

    private record Animal(string Name);

    private sealed record Dog(string Name, int Tricks) : Animal(Name);

    [JsonDerivedType(typeof(Circle), "circle")]
    private abstract record Shape;

    private sealed record Circle(int Radius) : Shape;

    private sealed class Counter
    {
        public int Count { get; private set; }

        public Counter Raised()
        {
            Count++;
            return this;
        }
    }

    /// <summary>Marks each name that it reads.</summary>
    private sealed class NamesOnly : IFunctionSerializer
    {
        public byte[] Serialize(object value, Type type) => Encoding.UTF8.GetBytes(((Animal)value).Name);

        public object Deserialize(ReadOnlySpan<byte> bytes, Type type) => new Animal($"{Encoding.UTF8.GetString(bytes)}!");
    }
}
