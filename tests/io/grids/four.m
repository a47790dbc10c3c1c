function mpc = four
%% One invented grid, written in each format that sepy reads.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1.04	0	230	1	1.1	0.9;
	2	2	20	5	0	0	1	1.02	0	230	1	1.1	0.9;  % a comment; with ] in it
	30	1	60	15	0	12	2	1	0	138	1	1.1	0.9
	4, 1, 40, 10, 0, 0, 2, 1, 0, 138, 1, 1.1, 0.9;
];
mpc.gen = [
	1	0	0	Inf	-Inf	1.04	100	1	999	0;
	2	50	0	Inf	-Inf	1.02	100	1	999	0;
];
mpc.branch = [
	1	2	0.01	0.08	0.1	0	0	0	0	0	1	-360	360;
	1	2	0.02	0.1	0.05	0	0	0	0	0	1	-360	360;
	2	30	0	0.12	0	0	0	0	0.98	0	1	-360	360;
	1	4	0	0.15	0	0	0	0	1.02	3 ...
		1	-360	360;
	30	4	0.03	0.09	0.02	0	0	0	0	0	1	-360	360;
];
mpc.gencost = [2 0 0 2 1 0; 2 0 0 2 1 0];
mpc.bus_name = {
	'North; 50%';
	'São João';
	'Mill';
	'Quay';
};
