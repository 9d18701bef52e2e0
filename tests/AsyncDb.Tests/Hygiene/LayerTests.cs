using System.Reflection;
using NetArchTest.Rules;

namespace AsyncDb.Tests.Hygiene;

/// <summary>A folder may use only those after it in its list, which rules out any cycle.</summary>
[Parallelizable]
public class LayerTests
{
    // At the project's root beside the options, errors and results, which every layer may name.
    private static readonly Type[] Executors =
    [
        typeof(IDbExecutor), typeof(DbHandle), typeof(DbPool), typeof(DbScope), typeof(DbLease), typeof(DbRegistry), typeof(Subscription),
        typeof(ScopeRunner), typeof(AcrossRunner), typeof(PoolRecipe), typeof(DbExecutorExtensions),
    ];

    private static readonly string[] ClientBelowExecutors =
        In("AsyncDb", "Listening", "Pooling", "Scopes", "Sessions", "Processes", "Requests", "Results", "Telemetry", "Timing", "Callbacks");

    private static readonly string[] ClientLayers = ["AsyncDb.Ado", .. ClientBelowExecutors];
    private static readonly string[] WorkerLayers = In("AsyncDb.Worker", "Loop", "Sessions", "Functions", "Drivers", "Requests");
    private static readonly Assembly Client = typeof(DbPool).Assembly;
    private static readonly Assembly Worker = typeof(Worker.Program).Assembly;

    [Test]
    public void The_folders_of_the_client_depend_one_way() => AssertOneWay(Client, "AsyncDb", ClientLayers);

    [Test]
    public void The_folders_of_the_worker_depend_one_way() => AssertOneWay(Worker, "AsyncDb.Worker", WorkerLayers);

    [Test]
    public void Only_the_adapter_lies_above_the_executors()
    {
        var executors = Array.ConvertAll(Executors, type => type.FullName);
        Assert.That(ClientBelowExecutors.SelectMany(layer => Users(Client, layer, executors)), Is.Empty);
        Assert.That(Users(Client, "AsyncDb", "AsyncDb.Ado").Intersect(executors), Is.Empty);
        Assert.That(Users(Client, "AsyncDb.Ado", executors), Is.Not.Empty);
    }

    [Test]
    public void Only_the_loop_of_the_worker_knows_of_pipes()
    {
        var pipe = typeof(Platform.PipeEnd).FullName;
        Assert.That(WorkerLayers.Where(layer => Users(Worker, layer, pipe).Length > 0), Is.EqualTo(WorkerLayers[..1]));
    }

    private static string[] In(string root, params string[] folders) => Array.ConvertAll(folders, folder => $"{root}.{folder}");

    private static string[] Users(Assembly assembly, string folder, params string[] used) =>
        [.. Types.InAssembly(assembly).That().ResideInNamespace(folder).And().HaveDependencyOnAny(used).GetTypes().Select(type => type.FullName)];

    private static void AssertOneWay(Assembly assembly, string root, string[] layers)
    {
        var folders = assembly.GetTypes()
            .Where(type => type.Namespace?.StartsWith($"{root}.", StringComparison.Ordinal) == true)
            .Select(type => $"{root}.{type.Namespace[(root.Length + 1)..].Split('.')[0]}");
        Assert.That(folders.Distinct(), Is.EquivalentTo(layers), "every folder needs its place among the layers");
        Assert.That(layers.Index().Skip(1).SelectMany(layer => Users(assembly, layer.Item, layers[..layer.Index])), Is.Empty);
        Assert.That(Users(assembly, layers[0], layers[1..]), Is.Not.Empty, "the search should see a dependency where there is one");
    }
}
